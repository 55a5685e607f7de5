// The chip's surroundings. pico.py writes a line of JSON to run it, and gets one back.
'use strict';

const readline = require('readline');
const { GPIOPinState } = require('rp2040js');
const { Chip } = require('./chip.js');

const FLASH_SIZE = 2 << 20, WATCHDOG = 0x40058;
const decode = (text) => Buffer.from(text, 'base64');
const encode = (array) => Buffer.from(array.buffer, array.byteOffset, array.byteLength).toString('base64');

let chip, rom;
let epoch = 0; // ns, from the first power-on to the last reset
let typed = [];
let samples = Uint16Array.of(2048), first = 0, rate = 1;
let enabled = false;

const outside = {
  settings: {},
  wiring: {},
  resets: 0,
  seconds: () => (epoch + chip.clock.nanos) / 1e9,
  sample: () => samples[Math.max(0, Math.min(Math.floor(outside.seconds() * rate - first), samples.length - 1))],
  crash(cause) {
    outside.crashed ??= `${cause}, at 0x${chip.mcu.core.PC.toString(16)}`;
  },
  drive(enable, level) {
    if (enable !== enabled) outside.edges.push(outside.seconds());
    if (enable || enabled) outside.signal.push(outside.seconds(), enable ? 2 * level - 1 : 0);
    enabled = enable;
  },
};

function forget() {
  Object.assign(outside, { console: [], uart: [[], []], signal: [], edges: [], erases: [], conversions: 0, awake: 0 });
}

// A reset keeps the flash and the watchdog's scratch registers. A power cut keeps only the flash.
function restart(powered) {
  const old = chip;
  epoch += old.clock.nanos;
  chip = new Chip(outside, old.mcu.flash.subarray(0, FLASH_SIZE), rom);
  if (powered) chip.mcu.peripherals[WATCHDOG].scratchData.set(old.mcu.peripherals[WATCHDOG].scratchData);
  outside.drive(false, 0);
  outside.resets++;
  typed = [];
}

function serve(request) {
  Object.assign(outside.settings, request.settings);
  Object.assign(outside.wiring, request.wiring);
  if (request.rom) chip = new Chip(outside, decode(request.flash), (rom = decode(request.rom)));
  if (request.power_cut) restart(false);
  if (request.samples) {
    samples = new Uint16Array(Uint8Array.from(decode(request.samples)).buffer);
    ({ first, rate } = request);
  }
  for (const [pin, level] of request.pins ?? []) chip.mcu.gpio[pin].setInputValue(level);
  for (const [id, byte] of request.uart ?? []) chip.mcu.uart[id].feedByte(byte);
  if (request.typed) typed = typed.concat([...decode(request.typed)]);
  const until = (request.until ?? 0) * 1e9;
  while (until - epoch > chip.clock.nanos + 0.01) {
    while (chip.connected && typed.length && !chip.usb.txFIFO.full) chip.usb.sendSerialByte(typed.shift());
    chip.run(until - epoch);
    if (chip.reset) restart(true);
  }
  const { mcu } = chip, { edges, erases, conversions, awake, resets, crashed } = outside;
  const reply = { edges, erases, conversions, awake, resets, crashed, connected: chip.connected, seconds: outside.seconds() };
  reply.console = encode(Uint8Array.from(outside.console));
  reply.uart = outside.uart;
  reply.signal = encode(Float64Array.from(outside.signal));
  if (request.inspect) {
    reply.pins = mcu.gpio.map((pin) => GPIOPinState[pin.value]);
    reply.streaming = mcu.dma.channels.some((channel) => channel.active) || (mcu.adc.cs & 8) !== 0;
    reply.misses = chip.core.misses;
    reply.ram = encode(mcu.sram);
  }
  forget();
  return reply;
}

forget();
readline.createInterface({ input: process.stdin }).on('line', (line) => {
  process.stdout.write(JSON.stringify(serve(JSON.parse(line))) + '\n');
});
