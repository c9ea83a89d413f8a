// Drawing and reading the time plots. A `view` has start_s, end_s, pixels and the run's step_s.
// Only what is in view is drawn, and no finer than the screen can show.

// From this many points a pixel, a curve becomes a band of extremes about its mean.
const CROWDED = 2;
const GROUP_PX = 3;
const DOTS_BELOW = 120;
const MOST_DOTS = 8000;

// The curve's bins in view, merged where they are crowded.
function pointsInView(curve, view, dotted) {
  const { t_s, mean, count, stay } = curve;
  const [last_s, low, high] = [curve.last_s ?? t_s, curve.low ?? mean, curve.high ?? mean];
  const first = Math.max(countUpTo(t_s, view.start_s) - 1, 0);
  const end = Math.min(countUpTo(t_s, view.end_s) + 1, t_s.length);
  const most = dotted && Math.max(...count.slice(first, end)) === 1 ? MOST_DOTS : CROWDED * view.pixels;
  const group_s = end - first > most ? (GROUP_PX * (view.end_s - view.start_s)) / view.pixels : 0;
  const points = [];
  for (let k = first; k < end; k++) {
    const group = group_s ? Math.floor(t_s[k] / group_s) : k;
    if (points.at(-1)?.group !== group) {
      const extremes = { low: Infinity, high: -Infinity };
      points.push({ group, t_s: t_s[k], stay: stay[k], sum: 0, count: 0, ...extremes });
    }
    const point = points.at(-1);
    point.last_s = last_s[k];
    if (Number.isNaN(mean[k])) continue;
    point.sum += mean[k] * count[k];
    point.count += count[k];
    point.low = Math.min(point.low, low[k]);
    point.high = Math.max(point.high, high[k]);
  }
  return points;
}

// Unbroken stretches. The pen lifts at a gap, and between the samples of two satellites.
function stretchesOf(points, view) {
  const stretches = [];
  points.forEach((point, k) => {
    if (!point.count) return;
    const before = points[k - 1];
    const joined =
      before?.count &&
      point.t_s - before.last_s < 1.5 * view.step_s &&
      (point.stay === before.stay || point.count > 1 || before.count > 1);
    if (joined) stretches.at(-1).push(point);
    else stretches.push([point]);
  });
  return stretches;
}

// Returns the least and the greatest value drawn.
function drawCurve(panel, curve, view) {
  const shown = curve.carrier === null || view.carriers[curve.carrier];
  const points = shown ? pointsInView(curve, view, panel.dotted) : [];
  const [band, line, dots] = [0, 1, 2].map(() => ({ x: [], y: [] }));
  const add = (part, x, y) => (part.x.push(x), part.y.push(y));
  const half_s = (0.5 * (view.end_s - view.start_s)) / view.pixels;
  let [least, greatest] = [Infinity, -Infinity];
  for (const stretch of stretchesOf(points, view)) {
    stretch.forEach((point, k) => {
      const [x, y] = [(point.t_s + point.last_s) / 2, point.sum / point.count];
      const isSample = point.count === 1;
      if (panel.counts && isSample && k) add(line, x, line.y.at(-1));
      add(line, x, panel.dotted && isSample ? NaN : y);
      if (stretch.length === 1 || (isSample && (panel.dotted || points.length < DOTS_BELOW))) {
        add(dots, x, y);
      }
      [least, greatest] = [Math.min(least, point.low), Math.max(greatest, point.high)];
    });
    add(line, NaN, NaN);
    if (stretch.some((point) => point.count > 1)) {
      const outline = (point, y) => [[point.t_s - half_s, y], [point.last_s + half_s, y]];
      const merged = stretch.map((p) => (p.count > 1 ? p : { ...p, last_s: p.t_s - 2 * half_s }));
      const upper = merged.flatMap((point) => outline(point, point.high));
      const lower = merged.flatMap((point) => outline(point, point.low)).reverse();
      for (const [x, y] of [...upper, ...lower, [NaN, NaN]]) add(band, x, y);
    }
  }
  [curve.band.data, curve.line.data, curve.dots.data] = [band, line, dots];
  return [least, greatest];
}

function drawCurves(panel, view) {
  const extremes = panel.curves.map((curve) => drawCurve(panel, curve, view));
  const least = panel.counts ? 0 : Math.min(...extremes.map((each) => each[0]));
  const greatest = Math.max(...extremes.map((each) => each[1]));
  if (!Number.isFinite(greatest)) return;
  // Rounding noise in what is constant should not fill the panel.
  const margin = Math.max(0.08 * (greatest - least), panel.counts ? 0.5 : 10 ** -panel.decimals);
  panel.plot.y_range.setv({ start: panel.counts ? 0 : least - margin, end: greatest + margin });
}

// The curve's sample or bin that is nearest to a time, if one is within a step of it.
function binAt(curve, t_s, step_s) {
  const last_s = curve.last_s ?? curve.t_s;
  let k = Math.max(countUpTo(curve.t_s, t_s) - 1, 0);
  if (curve.t_s[k + 1] - t_s < t_s - last_s[k]) k++;
  return Math.max(curve.t_s[k] - t_s, t_s - last_s[k]) < 0.99 * step_s ? k : undefined;
}

function curveText(panel, curve, t_s, step_s) {
  const k = binAt(curve, t_s, step_s);
  if (k === undefined || Number.isNaN(curve.mean[k])) return "–";
  const unit = panel.unit === "°" ? "°" : ` ${panel.unit}`;
  const text = (values) => numberText(values[k], panel.decimals);
  if (curve.count[k] === 1) {
    return text(curve.mean) + (panel.counts && curve.mean[k] === 1 ? unit.slice(0, -1) : unit);
  }
  return `mean ${text(curve.mean)} (${text(curve.low)} to ${text(curve.high)})${unit}`;
}

// The first image is of the whole run. A close-up's is laid over it when the view is as close.
function drawShades(panel, view) {
  for (const { drawn, start_s, end_s } of panel.images.slice(1)) {
    drawn.visible = view.end_s - view.start_s <= 2 * (end_s - start_s);
  }
}

// `height` runs from 0 at the foot of the plot to 1.
function shadeText(panel, t_s, height) {
  for (const { drawn, level: image, start_s, bin_s } of [...panel.images].reverse()) {
    const [rows, columns] = image.shape;
    const [row, column] = [Math.floor(height * rows), Math.floor((t_s - start_s) / bin_s)];
    if (!drawn.visible || column < 0 || column >= columns || row < 0 || row >= rows) continue;
    const level = image[row * columns + column];
    const gain = `${numberText(panel.foot_db + level - 1, 0)} ${panel.unit}`;
    return level ? `${panel.names[row]}: ${gain}` : "";
  }
  return "";
}

function marksInView(lane, start_s, end_s) {
  const marks = [];
  const end = countUpTo(lane.start_s, end_s);
  for (let k = Math.max(countUpTo(lane.start_s, start_s) - 1, 0); k < end; k++) {
    if (lane.end_s[k] >= start_s) marks.push(k);
  }
  return marks;
}

// Each mark has a least width, so that the shortest outage shows. Crowded marks
// become a shade: darker for more of the time or, for events and cells, for more of them.
function drawTimeline(timeline, view) {
  const pixel_s = (view.end_s - view.start_s) / view.pixels;
  const bars = { left: [], right: [], y: [], colour: [], alpha: [] };
  const names = { x: [], y: [], text: [] };
  const push = (table, row) => Object.keys(table).forEach((key) => table[key].push(row[key]));
  timeline.lanes.forEach((lane, y) => {
    const [marks, { colour }] = [marksInView(lane, view.start_s, view.end_s), lane];
    if (marks.length > view.pixels / 2) {
      const width_s = GROUP_PX * pixel_s;
      const amounts = new Float64Array(Math.ceil(view.pixels / GROUP_PX));
      const byTime = !lane.named && lane.total_s.some((each) => each > 0);
      for (const k of marks) {
        const [from, to] = [lane.start_s[k], lane.end_s[k]].map((t) => (t - view.start_s) / width_s);
        const amount = byTime ? lane.total_s[k] / width_s : lane.count[k];
        for (let c = Math.max(Math.floor(from), 0); c <= to && c < amounts.length; c++) {
          const share = to > from ? (Math.min(to, c + 1) - Math.max(from, c)) / (to - from) : 1;
          amounts[c] += amount * share;
        }
      }
      const full = byTime ? 1 : Math.max(...amounts);
      amounts.forEach((amount, c) => {
        const [left, alpha] = [view.start_s + c * width_s, 0.25 + 0.75 * Math.min(amount / full, 1)];
        if (amount) push(bars, { left, right: left + width_s, y, colour, alpha });
      });
      return;
    }
    for (const k of marks) {
      const left = Math.max(lane.start_s[k], view.start_s);
      const right = Math.max(Math.min(lane.end_s[k], view.end_s), left + (lane.named ? 1.5 : 3) * pixel_s);
      const isFaint = lane.named ? k % 2 : lane.count[k] > 1;
      push(bars, { left, right, y, colour, alpha: isFaint ? 0.7 : 1 });
      const text = lane.count[k] > 1 ? `${lane.count[k]} stays` : lane.labels[lane.label[k]];
      if (lane.named && (right - left) / pixel_s > 6.5 * text.length + 4) {
        push(names, { x: (left + right) / 2, y, text });
      }
    }
  });
  [timeline.bars.data, timeline.names.data] = [bars, names];
}

// The mark at a time, or else the nearest within `reach_s`, as text.
function markText(lane, t_s, reach_s, clock) {
  const distance = (k) => Math.max(lane.start_s[k] - t_s, t_s - lane.end_s[k], 0);
  const [k] = marksInView(lane, t_s - reach_s, t_s + reach_s).sort((a, b) => distance(a) - distance(b));
  if (k === undefined) return "";
  const [from, to, length_s] = [clock(lane.start_s[k]), clock(lane.end_s[k]), lane.total_s[k]];
  if (lane.count[k] > 1) {
    const total = length_s ? `, ${durationText(length_s)} in all` : "";
    return `${lane.title}: ${lane.count[k]} from ${from} to ${to}${total}`;
  }
  const when = length_s ? `${durationText(length_s)} from ${from}` : `at ${from}`;
  return [`${lane.title}${length_s ? ":" : ""} ${when}`, lane.labels[lane.label[k]]].filter(Boolean).join("\n");
}

// The mark that holds at a time, if there is one.
function markAt(lane, t_s) {
  const k = lane ? countUpTo(lane.start_s, t_s) - 1 : -1;
  return k >= 0 && t_s < lane.end_s[k] ? k : undefined;
}
