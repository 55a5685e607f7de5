// Where the ticks of a plot go, and what they say. Times are milliseconds, read as UTC.

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const MONTH = 30 * DAY;
const STEPS = [
  ...[1, 5, 15, 30].map((n) => n * 1000),
  ...[1, 5, 15, 30].map((n) => n * MINUTE),
  ...[1, 3, 6, 12].map((n) => n * HOUR),
  ...[1, 2, 7, 14].map((n) => n * DAY),
  ...[1, 2, 3, 6, 12, 24, 60, 120, 600].map((n) => n * MONTH),
];
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

export function formatNumber(value) {
  return value.toLocaleString("en", { maximumFractionDigits: 6 });
}

export function formatPeriod(ms) {
  if (ms >= 28 * DAY && ms <= 31 * DAY + HOUR) return "month";
  for (const [size, one, many] of [
    [DAY, "day", "days"],
    [HOUR, "hour", "h"],
    [MINUTE, "minute", "min"],
  ]) {
    if (ms % size === 0) return ms === size ? one : `${ms / size} ${many}`;
  }
  return `${ms / 1000} s`;
}

/** About five round values, of which the first and the last enclose `low` and `high`. */
export function valueTicks(low, high) {
  if (low === high) high = low + Math.max(1, Math.abs(low) / 100);
  const rough = (high - low) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function label(time, step) {
  const date = new Date(time);
  const month = MONTHS[date.getUTCMonth()];
  if (step >= MONTH) return `${month} ${date.getUTCFullYear()}`;
  if (time % DAY === 0) return `${date.getUTCDate()} ${month}`;
  return date.toISOString().slice(11, step < MINUTE ? 19 : 16);
}

/** Up to about `most` of [time, label], on round times from `start` to `end`. */
export function timeTicks(start, end, most) {
  const step = STEPS.find((each) => (end - start) / each <= most) ?? STEPS.at(-1);
  const year = new Date(start).getUTCFullYear();
  const nth = (n) =>
    step >= MONTH ? Date.UTC(year, (n * step) / MONTH) : (Math.floor(start / step) + n) * step;
  const ticks = [];
  for (let n = 0; nth(n) <= end; n += 1) {
    if (nth(n) >= start) ticks.push([nth(n), label(nth(n), step)]);
  }
  return ticks;
}
