# plcmeter: start the meter and leave the REPL free.
import meter

meter.start()
