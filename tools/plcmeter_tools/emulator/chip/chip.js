// An RP2040 from power-on or reset: rp2040js, with flash that takes time and converters that are quick to emulate.
'use strict';

const { RP2040, USBCDC, GPIOPinState } = require('rp2040js');
const { Core } = require('./core.js');

const CYCLE = 8; // ns, at MicroPython's 125 MHz
const SECTOR = 4096, PAGE = 256;
const DREQ_PWM = 24, FUNCTION_PWM = 4, UART_MASK = 0x38, UART_TRANSMIT = 32;
const PWM = 0x40050, WATCHDOG = 0x40058, SNIFF_DATA = 0x438;
const nothing = () => {};

class Chip {
  // `outside` has the settings, and takes what the chip does: see main.js.
  constructor(outside, flash, rom) {
    const mcu = (this.mcu = new RP2040());
    this.outside = outside;
    this.clock = mcu.clock;
    this.core = new Core(mcu, outside.settings.miss_cycles);
    this.connected = this.reset = false;
    this.stalledUntil = 0;
    this.end = this.clock.createAlarm(nothing);
    mcu.loadBootrom(new Uint32Array(Uint8Array.from(rom).buffer));
    mcu.flash.set(flash);
    mcu.core.PC = 0x10000000;
    mcu.logger = {
      debug: nothing,
      warn: nothing,
      // rp2040js goes on where the chip would take a hard fault.
      error: (_, text) => /not 32 bit aligned/.test(text) && outside.crash(text),
      info: (_, text) => { if (text === 'SEV') mcu.core.eventRegistered = true; },
    };
    mcu.onBreak = () => outside.crash('it stopped at a breakpoint, as after a hard fault');
    mcu.peripherals[WATCHDOG].onWatchdogTrigger = () => { this.reset = true; };

    this.romCalls = new Map();
    for (let entry = rom.readUInt16LE(0x14); rom.readUInt16LE(entry); entry += 4) {
      this.romCalls.set(rom.readUInt16LE(entry + 2) & ~1, rom.toString('latin1', entry, entry + 2));
    }
    this.usb = new USBCDC(mcu.usbCtrl);
    this.usb.onDeviceConnected = () => { this.connected = true; };
    this.usb.onSerialData = (data) => outside.console.push(...data);
    mcu.uart.forEach((uart, id) => {
      uart.onByte = (byte) => outside.uart[id].push(byte);
      // rp2040js never lowers the transmit interrupt. Its FIFO never fills, so none is needed.
      const write = uart.writeUint32.bind(uart);
      uart.writeUint32 = (at, value) => write(at, at === UART_MASK ? value & ~UART_TRANSMIT : value);
    });
    for (const pio of mcu.pio) {
      // rp2040js runs them by the host's time. The ladder's only passes on what it is given.
      pio.run = nothing;
      const write = pio.writeUint32.bind(pio);
      pio.writeUint32 = (at, value) => { write(at, value); if (!pio.stopped) { pio.step(); pio.step(); } };
    }
    for (const pin of mcu.gpio) pin.addListener(() => this.record());
    // rp2040js lacks this register of the DMA, in which the driver leaves a note.
    const read = mcu.dma.readUint32.bind(mcu.dma), write = mcu.dma.writeUint32.bind(mcu.dma);
    let sniffed = 0;
    mcu.dma.readUint32 = (at) => (at === SNIFF_DATA ? sniffed : read(at));
    mcu.dma.writeUint32 = (at, value) => { if (at === SNIFF_DATA) sniffed = value; else write(at, value); };
    this.wireAdc();
    this.wirePwm();
  }

  wireAdc() {
    const { adc, core } = this.mcu, outside = this.outside, convert = adc.onADCRead;
    adc.onADCRead = (channel) => {
      adc.channelValues[channel] = channel === outside.wiring.adc ? outside.sample() : 0;
      outside.conversions++;
      if (!core.waiting) outside.awake++;
      convert(channel);
    };
  }

  // By duty cycle rather than by edges. Each wrap asks the DMA for one transfer.
  wirePwm() {
    const { mcu, clock } = this;
    this.slices = Array.from({ length: 8 }, (_, index) => {
      const slice = { on: false, top: 0xffff, next: 0, compare: 0 };
      slice.wrap = clock.createAlarm(() => {
        slice.compare = slice.next;
        this.record();
        for (const channel of mcu.dma.channels) {
          if (channel.treq === DREQ_PWM + index && channel.active) channel.transfer();
        }
        slice.wrap.schedule((slice.top + 1) * CYCLE);
      });
      return slice;
    });
    const write = (at, value) => {
      const slice = this.slices[Math.floor(at / 20)];
      if (!slice) return;
      if (at % 20 === 16) slice.top = value & 0xffff;
      else if (at % 20 === 12) slice.next = value;
      else if (at % 20 === 0) {
        slice.on = (value & 1) === 1;
        slice.compare = slice.next;
        if (slice.on) slice.wrap.schedule((slice.top + 1) * CYCLE); else slice.wrap.cancel();
        this.record();
      }
    };
    mcu.peripherals[PWM] = { readUint32: () => 0, writeUint32Atomic: write };
  }

  isHigh(pin) {
    return this.mcu.gpio[pin].value === GPIOPinState.High;
  }

  // Tell the outside of the enable pin, and of the mean level of the output pins, from 0 to 1.
  record() {
    const { enable, output, bits } = this.outside.wiring;
    if (enable === undefined) return;
    let level = 0;
    if (this.mcu.gpio[output].functionSelect === FUNCTION_PWM) {
      const slice = this.slices[(output >> 1) & 7];
      const compare = (slice.compare >>> (16 * (output & 1))) & 0xffff;
      level = slice.on ? Math.min(1, compare / (slice.top + 1)) : 0;
    } else {
      for (let bit = 0; bit < bits; bit++) if (this.isHigh(output + bit)) level += 1 << bit;
      level /= (1 << bits) - 1;
    }
    this.outside.drive(this.isHigh(enable), level);
  }

  // The ROM's flash functions. The processor waits in them, while the DMA and the timers go on.
  callRom(name) {
    const { mcu, outside } = this, [offset, second, third] = mcu.core.registers;
    let milliseconds = 0;
    if (name === 'RE') {
      mcu.flash.fill(0xff, offset, offset + second);
      milliseconds = (outside.settings.erase_ms * second) / SECTOR;
      outside.erases.push(outside.seconds());
    } else if (name === 'RP') {
      for (let i = 0; i < third; i++) mcu.flash[offset + i] &= mcu.readUint8(second + i);
      milliseconds = (outside.settings.page_ms * third) / PAGE;
    } else if (name === 'FC') this.core.flush();
    else if (!['IF', 'EX', 'CX'].includes(name)) return false;
    this.stalledUntil = this.clock.nanos + milliseconds * 1e6;
    mcu.core.PC = mcu.core.LR & ~1;
    return true;
  }

  // Run until the clock shows `until` ns, or the chip resets itself.
  run(until) {
    const { clock, core } = this, cpu = this.mcu.core, plain = this.outside.settings.plain;
    this.end.schedule(Math.max(0, until - clock.nanos));
    while (clock.nanos < until - 0.01 && !this.reset) {
      const free = clock.nanosToNextAlarm;
      if (this.stalledUntil > clock.nanos + 0.01) {
        clock.tick(Math.min(free, this.stalledUntil - clock.nanos));
      } else if (cpu.waiting) {
        clock.tick(free);
        if (cpu.waiting && cpu.interruptsUpdated && cpu.checkForInterrupts()) cpu.waiting = false;
      } else {
        let cycles = plain || cpu.interruptsUpdated ? 0 : core.run(Math.ceil(free / CYCLE) | 0);
        if (!cycles) {
          if (cpu.PC < 0x4000 && this.callRom(this.romCalls.get(cpu.PC & ~1))) continue;
          cycles = core.step();
        }
        clock.tick(cycles * CYCLE);
      }
    }
  }
}

module.exports = { Chip };
