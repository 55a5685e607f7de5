// The Cortex-M0+ with its flash cache.
//
// rp2040js finds each instruction by a long chain of comparisons. `run` does the common ones,
// with the same cycle counts, for as long as they touch only memory. All else is left to rp2040js.
'use strict';

const FLASH_MASK = (2 << 20) - 1; // The chip's contents repeat beyond its end.
const RAM = 0x20000000;
const RAM_SIZE = 264 * 1024;

class Core {
  constructor(mcu, missCycles) {
    this.core = mcu.core;
    this.missCycles = missCycles;
    this.misses = 0;
    this.registers = new Int32Array(mcu.core.registers.buffer);
    [this.ram8, this.ram16, this.ram32] = views(mcu.sram.buffer);
    [this.flash8, this.flash16, this.flash32] = views(mcu.flash.buffer);
    // 16 KB in two ways of 8-byte lines. The first of each pair was used last.
    this.tags = new Int32Array(2048).fill(-1);
    for (const name of ['readUint8', 'readUint16', 'readUint32']) {
      mcu.core[name] = (address) => {
        if (address >>> 24 !== 0x10) return mcu[name](address);
        this.fetch(address);
        return mcu[name](0x10000000 | (address & FLASH_MASK));
      };
    }
  }

  flush() {
    this.tags.fill(-1);
  }

  // The cycles that reading this address of the flash adds.
  fetch(address) {
    const tags = this.tags, line = (address & 0xffffff) >> 3, set = (line & 1023) << 1;
    if (tags[set] === line) return 0;
    const hit = tags[set + 1] === line;
    tags[set + 1] = tags[set];
    tags[set] = line;
    if (hit) return 0;
    this.misses++;
    return this.missCycles;
  }

  // One instruction, by rp2040js. Returns its cycles.
  step() {
    const before = this.misses;
    return this.core.executeInstruction() + (this.misses - before) * this.missCycles;
  }

  // Instructions until `budget` cycles are spent, or one needs `step`. Returns the cycles.
  run(budget) {
    const { core, registers: r, ram8, ram16, ram32, flash8, flash16, flash32 } = this;
    let pc = r[15] & ~1, spent = 0;
    let N = core.N, Z = core.Z, C = core.C, V = core.V;
    running: while (spent < budget) {
      let op = 0;
      if (pc >>> 24 === 0x10) {
        spent += this.fetch(pc);
        op = flash16[(pc & FLASH_MASK) >> 1];
      } else if ((pc - RAM) >>> 0 < RAM_SIZE) op = ram16[(pc - RAM) >> 1];
      else break;
      const low = op & 7, middle = (op >> 3) & 7, high = (op >> 8) & 7, five = (op >> 6) & 31;
      // What is left to do after the switch, if anything: a sum, a result's flags, or a transfer.
      let kind = NOTHING, target = low, a = 0, b = 0, carry = 0, next = pc + 2;
      switch (op >> 11) {
        case 0: // LSLS
          kind = RESULT; a = r[middle] << five;
          if (five) C = ((r[middle] >>> (32 - five)) & 1) !== 0;
          break;
        case 1: // LSRS
          kind = RESULT; a = five ? (r[middle] >>> five) | 0 : 0;
          C = ((r[middle] >>> ((five - 1) & 31)) & 1) !== 0;
          break;
        case 2: // ASRS
          kind = RESULT; a = r[middle] >> (five || 31);
          C = ((r[middle] >>> ((five - 1) & 31)) & 1) !== 0;
          break;
        case 3: // ADDS, SUBS
          kind = SUM; a = r[middle]; b = op & 0x400 ? five & 7 : r[five & 7];
          if (op & 0x200) { b = ~b; carry = 1; }
          break;
        case 4: kind = RESULT; target = high; a = op & 255; break; // MOVS
        case 5: kind = SUM; target = NOWHERE; a = r[high]; b = ~(op & 255); carry = 1; break; // CMP
        case 6: kind = SUM; target = high; a = r[high]; b = op & 255; break; // ADDS
        case 7: kind = SUM; target = high; a = r[high]; b = ~(op & 255); carry = 1; break; // SUBS
        case 8:
          if (op & 0x400) { // the high registers
            const n = low | ((op >> 4) & 8), m = (op >> 3) & 15;
            if (m === 15) break running;
            if (high === 7 || (high === 6 && n === 15)) { // BX, BLX, MOV pc
              if (r[m] >>> 28 === 15) break running; // a return from an exception
              next = r[m] & ~1; spent++;
              if (high === 7 && op & 0x80) r[14] = pc + 3;
            } else if (n === 13 || n === 15) break running;
            else if (high === 5) { kind = SUM; target = NOWHERE; a = r[n]; b = ~r[m]; carry = 1; }
            else r[n] = high === 4 ? r[n] + r[m] : r[m];
            break;
          }
          kind = RESULT; a = r[low]; b = r[middle];
          switch (five & 15) {
            case 0: a &= b; break;
            case 1: a ^= b; break;
            case 2: if (b < 1 || b > 31) break running; C = ((a >>> (32 - b)) & 1) !== 0; a <<= b; break;
            case 3: if (b < 1 || b > 31) break running; C = ((a >>> (b - 1)) & 1) !== 0; a = (a >>> b) | 0; break;
            case 4: if (b < 1 || b > 31) break running; C = ((a >>> (b - 1)) & 1) !== 0; a >>= b; break;
            case 5: kind = SUM; carry = C ? 1 : 0; break; // ADCS
            case 6: kind = SUM; b = ~b; carry = C ? 1 : 0; break; // SBCS
            case 8: a &= b; target = NOWHERE; break; // TST
            case 9: kind = SUM; a = 0; b = ~b; carry = 1; break; // NEGS
            case 10: kind = SUM; target = NOWHERE; b = ~b; carry = 1; break; // CMP
            case 11: kind = SUM; target = NOWHERE; break; // CMN
            case 12: a |= b; break;
            case 13: a = Math.imul(a, b); break;
            case 14: a &= ~b; break;
            case 15: a = ~b; break;
            default: break running;
          }
          break;
        case 9: kind = LDR; target = high; a = ((pc + 4) & ~3) + ((op & 255) << 2); break;
        case 10: case 11: kind = (op >> 9) & 7; a = (r[middle] + r[five & 7]) | 0; break;
        case 12: kind = STR; a = (r[middle] + (five << 2)) | 0; break;
        case 13: kind = LDR; a = (r[middle] + (five << 2)) | 0; break;
        case 14: kind = STRB; a = (r[middle] + five) | 0; break;
        case 15: kind = LDRB; a = (r[middle] + five) | 0; break;
        case 16: kind = STRH; a = (r[middle] + (five << 1)) | 0; break;
        case 17: kind = LDRH; a = (r[middle] + (five << 1)) | 0; break;
        case 18: kind = STR; target = high; a = (r[13] + ((op & 255) << 2)) | 0; break;
        case 19: kind = LDR; target = high; a = (r[13] + ((op & 255) << 2)) | 0; break;
        case 20: r[high] = ((pc + 4) & ~3) + ((op & 255) << 2); break; // ADR
        case 21: r[high] = r[13] + ((op & 255) << 2); break;
        case 22:
          if (high === 0) r[13] += op & 0x80 ? -((op & 127) << 2) : (op & 127) << 2;
          else if (high === 2) { // SXTH, SXTB, UXTH, UXTB
            b = op & 0x40 ? 24 : 16;
            r[low] = op & 0x80 ? (r[middle] << b) >>> b : (r[middle] << b) >> b;
          } else if (high >> 1 === 2 && inRam(r[13] - 36)) { // PUSH
            a = (r[13] - RAM) >> 2;
            if (op & 0x100) ram32[--a] = r[14];
            for (let i = 7; i >= 0; i--) if (op & (1 << i)) { ram32[--a] = r[i]; spent++; }
            r[13] = RAM + (a << 2);
          } else break running;
          break;
        case 23: // POP
          if (high >> 1 !== 2 || !inRam(r[13])) break running;
          a = (r[13] - RAM) >> 2;
          if (op & 0x100 && ram32[a + COUNT[op & 255]] >>> 28 === 15) break running;
          for (let i = 0; i < 8; i++) if (op & (1 << i)) { r[i] = ram32[a++]; spent++; }
          if (op & 0x100) { next = ram32[a++] & ~1; spent += 2; }
          r[13] = RAM + (a << 2);
          break;
        case 24: case 25: // STMIA, LDMIA
          if (!inRam(r[high])) break running;
          a = (r[high] - RAM) >> 2;
          for (let i = 0; i < 8; i++) {
            if (!(op & (1 << i))) continue;
            if (op & 0x800) r[i] = ram32[a++]; else ram32[a++] = r[i];
            spent++;
          }
          if (!(op & (1 << high))) r[high] = RAM + (a << 2);
          break;
        case 26: case 27: { // B, with a condition
          let holds = false;
          switch ((op >> 9) & 7) {
            case 0: holds = Z; break;
            case 1: holds = C; break;
            case 2: holds = N; break;
            case 3: holds = V; break;
            case 4: holds = C && !Z; break;
            case 5: holds = N === V; break;
            case 6: holds = N === V && !Z; break;
            default: break running;
          }
          if (holds === !(op & 0x100)) { next = pc + 4 + ((op << 24) >> 23); spent++; }
          break;
        }
        case 28: next = pc + 4 + ((op << 21) >> 20); spent++; break; // B
        case 30: // BL
          if (pc >>> 24 === 0x10) {
            spent += this.fetch(pc + 2);
            b = flash16[((pc + 2) & FLASH_MASK) >> 1];
          } else b = ram16[(pc + 2 - RAM) >> 1];
          if (b >> 11 !== 31) break running;
          r[14] = pc + 5;
          next = (pc + 4 + ((op << 21) >> 9) + ((b & 0x7ff) << 1)) | 0; spent += 2;
          break;
        default: break running;
      }
      if (kind >= SUM) {
        if (kind === SUM) {
          const sum = (a + b + carry) | 0;
          C = ((a & b) | ((a | b) & ~sum)) < 0;
          V = ((a ^ sum) & (b ^ sum)) < 0;
          a = sum;
        }
        N = a < 0; Z = a === 0;
        if (target !== NOWHERE) r[target] = a;
      } else if (kind !== NOTHING) {
        if (a & ALIGNMENT[kind]) break;
        if ((a - RAM) >>> 0 < RAM_SIZE) {
          a -= RAM;
          switch (kind) {
            case STR: ram32[a >> 2] = r[target]; break;
            case STRH: ram16[a >> 1] = r[target]; break;
            case STRB: ram8[a] = r[target]; break;
            default: r[target] = load(kind, a, ram8, ram16, ram32);
          }
        } else if (a >>> 24 === 0x10 && kind > STRB) {
          spent += this.fetch(a);
          r[target] = load(kind, a & FLASH_MASK, flash8, flash16, flash32);
        } else break;
        spent++;
      }
      spent++;
      pc = next;
    }
    r[15] = pc;
    core.N = N; core.Z = Z; core.C = C; core.V = V;
    return spent;
  }
}

// The transfers are numbered as in the encoding with two registers.
const STR = 0, STRH = 1, STRB = 2, LDRSB = 3, LDR = 4, LDRH = 5, LDRB = 6;
const NOTHING = 8, SUM = 9, RESULT = 10, NOWHERE = -1;
const ALIGNMENT = Uint8Array.of(3, 1, 0, 0, 3, 1, 0, 1);
const COUNT = Uint8Array.from({ length: 256 }, (_, bits) => bits.toString(2).replace(/0/g, '').length);

function views(buffer) {
  return [new Uint8Array(buffer), new Uint16Array(buffer), new Int32Array(buffer)];
}

// Whether nine words from this address on are.
function inRam(address) {
  return (address - RAM) >>> 0 <= RAM_SIZE - 36 && !(address & 3);
}

function load(kind, at, bytes, halves, words) {
  if (kind === LDR) return words[at >> 2];
  if (kind === LDRB) return bytes[at];
  if (kind === LDRH) return halves[at >> 1];
  return kind === LDRSB ? (bytes[at] << 24) >> 24 : (halves[at >> 1] << 16) >> 16;
}

module.exports = { Core };
