// Turns a profile's rows into what is plotted: a group of series for each unit.

import { formatPeriod } from "./axes.js";

/** A register that only rises: energy so far (D is 8), or an M-Bus meter's reading. */
function isTotal({ obis, unit }) {
  return Boolean(unit) && /^(1-\d+:[1-9]\d*\.8|0-\d+:24\.2)\./.test(obis);
}

/** Whether another column has the sum of this one's tariffs, which is where E is 0. */
function isTariff({ obis }, columns) {
  const sum = obis.replace(/^(1-\d+:\d+\.8)\.\d+/, "$1.0");
  return sum !== obis && columns.some((column) => column.obis === sum);
}

export function columnName({ name, obis, attribute }) {
  return name || (attribute === 2 ? obis : `${obis}/${attribute}`);
}

/** The meter's local time is plotted as it reads, whatever the browser's zone. */
function parseTime(text) {
  const [, day, time] = /^(\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d)/.exec(text) ?? [];
  return Date.parse(`${day}T${time}Z`);
}

function number(cell) {
  const readable = typeof cell === "number" || /^-?\d+(\.\d+)?$/.test(cell);
  return readable ? Number(cell) : null;
}

function usualPeriod(times) {
  const gaps = times
    .slice(1)
    .map((time, i) => time - times[i])
    .filter((gap) => gap > 0);
  return gaps.sort((a, b) => a - b)[gaps.length >> 1];
}

/** With `perPeriod`, a total is shown as what each period added to it. */
export function groupSeries({ columns, rows }, perPeriod) {
  const clock = columns.findIndex((column) => column.time);
  const timed = rows.filter((row) => !Number.isNaN(parseTime(row[clock])));
  if (!timed.length) return [];
  const labels = timed.map((row) => row[clock]);
  const times = labels.map(parseTime);
  const period = usualPeriod(times);

  // What was used across a gap, or a step back of the clock, belongs to no one period.
  function rise(value, i, values) {
    const gap = times[i] - times[i - 1];
    const whole = gap > 0 && gap < 1.5 * period && value !== null && values[i - 1] !== null;
    return whole ? value - values[i - 1] : null;
  }

  const groups = new Map();
  columns.forEach((column, index) => {
    const values = timed.map((row) => number(row[index]));
    if (column.unit === null || values.every((value) => value === null)) return;
    const { unit } = column;
    const total = isTotal(column);
    const steps = total && perPeriod && period !== undefined;
    const axis = steps ? `${unit} per ${formatPeriod(period)}` : unit || "No unit";
    const key = `${unit} ${total}`;
    if (!groups.has(key)) groups.set(key, { axis, unit, total, steps, times, labels, series: [] });
    groups.get(key).series.push({
      name: columnName(column),
      minor: isTariff(column, columns),
      values: steps ? values.map(rise) : values,
    });
  });
  return [...groups.values()];
}
