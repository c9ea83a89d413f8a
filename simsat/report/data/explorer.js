// One terminal's section: its zoom, slider and pointer. Users' names are only ever set as text.

const PLAY_S = 40;
// A gap or a failure is shown with at least this many steps on each side.
const CONTEXT_STEPS = 20;
// The timeline's rows of interruptions, and the state within each.
const PAUSES = { Search: "searching", Retry: "retrying random access" };

async function explore(data, section) {
  const width_px = section.clientWidth;
  const start = await unpacked(data);
  start.range = timeRange(start.length_s);
  const plots = timePlots(start);
  if (start.scene) {
    Object.assign(start.scene, await world());
    plots.push(...scenePlots(start.scene, width_px));
  }
  await show(plots, section);
  section.explorer = new Explorer(start, section);
}

class Explorer {
  constructor(start, section) {
    Object.assign(this, start);
    const find = (selector) => section.querySelector(selector);
    [this.stack, this.slider, this.tip] = [".stack", "[type=range]", ".tip"].map(find);
    [this.clock, this.status] = [".clock", ".status"].map(find);
    this.playButton = find("[data-do=play]");
    this.boxes = [...section.querySelectorAll("[type=checkbox]")];
    this.outputs = [...section.querySelectorAll(".panel output")];
    this.moving = this.scene && new MovingScene(this.scene, find("aside"));
    this.t_s = 0;
    this.lanes = Object.fromEntries(this.timeline.lanes.map((lane) => [lane.title, lane]));
    this.worst = this.worstMoment();
    find(".worst-text").textContent = this.worst ? `Worst moment: ${this.worst.text}` : "";
    find("[data-do=worst]").hidden = !this.worst;
    find("[data-do=failure]").hidden = this.failureAfter(this.failure_lanes, -1) === undefined;
    this.listen(section);
    this.draw();
    this.goTo(section.closest("section").goal ?? {});
    section.dataset.ready = "";
  }

  listen(section) {
    const { start, end } = this.range.properties;
    const redraw = () => (this.due ||= requestAnimationFrame(() => this.draw()));
    for (const each of [start, end, this.timeline.plot.properties.inner_width]) {
      each.change.connect(redraw);
    }
    this.boxes.forEach((box) => box.addEventListener("change", redraw));
    this.slider.addEventListener("input", () => this.pick(this.timeAt(+this.slider.value)));
    this.slider.addEventListener("keydown", (event) => {
      const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (!direction) return;
      event.preventDefault();
      this.pick(this.t_s + direction * Math.max(this.width_s / 200, this.grid_s));
    });
    this.stack.querySelectorAll("button").forEach((button) => {
      button.addEventListener("click", () => this.press(button.dataset));
    });
    this.stack.addEventListener("pointermove", (event) => this.hover(event));
    // A finger leaves as soon as it is lifted, so its values stay until the page scrolls.
    this.stack.addEventListener("pointerup", (event) => this.hover(event));
    this.stack.addEventListener("pointerleave", ({ pointerType }) => {
      if (pointerType !== "touch") this.hover(null);
    });
    window.addEventListener("scroll", () => this.tip.hidden || this.hover(this.mouse));
    this.stack.addEventListener("wheel", (event) => this.pan(event), { passive: false });
    for (const { plot } of [this.timeline, ...this.panels]) {
      plot.on_event("tap", (event) => this.pick(event.x));
      plot.on_event("doubletap", () => this.zoom(0, this.length_s));
    }
  }

  get width_s() {
    return this.range.end - this.range.start;
  }

  timeAt(share) {
    return this.range.start + share * this.width_s;
  }

  // The plot's frame, on the screen.
  frameOf(plot) {
    const view = Bokeh.index.get_one(plot);
    const [outer, inner] = [view.el.getBoundingClientRect(), view.frame.bbox];
    return new DOMRect(outer.x + inner.x, outer.y + inner.y, inner.width, inner.height);
  }

  zoom(start_s, width_s) {
    width_s = Math.min(Math.max(width_s, this.range.min_interval), this.length_s);
    start_s = Math.min(Math.max(start_s, 0), this.length_s - width_s);
    this.range.setv({ start: start_s, end: start_s + width_s });
  }

  // With Shift, some browsers turn the wheel's motion sideways, and others do not.
  pan(event) {
    const { deltaX, deltaY, deltaMode, shiftKey } = event;
    const isSideways = Math.abs(deltaX) > Math.abs(deltaY);
    if (event.ctrlKey || !(shiftKey || isSideways)) return;
    event.preventDefault();
    const pixels = (isSideways ? deltaX : deltaY) * (deltaMode ? 30 : 1);
    this.zoom(this.timeAt(pixels / 800), this.width_s);
  }

  // The longest gap, or else the longest outage, or else the lowest SINR.
  worstMoment() {
    const lane = this.lanes.Gap ?? this.lanes.Outage ?? this.lanes["No service"];
    if (lane) {
      const [start_s, end_s, label] = lane.longest;
      const when = `${durationText(end_s - start_s)} from ${this.timeText(start_s, 0.01)}`;
      return { start_s, end_s, text: `${lane.title.toLowerCase()}, ${when}${label && ` (${label})`}` };
    }
    let [lowest_db, worst] = [Infinity, null];
    for (const curve of this.panels.find(({ name }) => name === "sinr_db")?.curves ?? []) {
      (curve.low ?? curve.mean).forEach((level_db, k) => {
        if (!(level_db < lowest_db)) return;
        [lowest_db, worst] = [level_db, { start_s: curve.t_s[k], end_s: (curve.last_s ?? curve.t_s)[k] }];
      });
    }
    if (!worst) return null;
    // A bin keeps its lowest value, but not that sample's time.
    const [from, to] = [worst.start_s, worst.end_s].map((t_s) => this.timeText(t_s, this.interval_s));
    const when = from === to ? `at ${from}` : `between ${from} and ${to}`;
    return { ...worst, text: `lowest SINR, ${numberText(lowest_db, 1)} dB ${when}` };
  }

  failureAfter(titles, t_s) {
    const lanes = titles.flatMap((title) => this.lanes[title] ?? []);
    const next = lanes.map((lane) => lane.start_s[countUpTo(lane.start_s, t_s)] ?? []).flat();
    return next.length ? Math.min(...next) : undefined;
  }

  // Follow a link: to a stretch of time, to the `longest` or the `first` mark of a row, or to all.
  goTo({ start_s, end_s, longest, first }) {
    if (longest) [start_s, end_s] = this.lanes[longest]?.longest ?? [];
    if (first) start_s = end_s = this.failureAfter([first], -1);
    if (start_s === undefined || !(+start_s <= +end_s)) this.zoom(0, this.length_s);
    else this.showStretch(+start_s, +end_s);
  }

  showStretch(start_s, end_s) {
    const margin_s = Math.max(end_s - start_s, CONTEXT_STEPS * this.step_s);
    this.zoom(start_s - margin_s, end_s - start_s + 2 * margin_s);
    this.picked = true;
    this.setTime(start_s);
  }

  press({ do: action, closeUp }) {
    const [{ start }, { width_s, t_s }] = [this.range, this];
    if (closeUp !== undefined) {
      const [from_s, to_s] = this.close_ups[closeUp];
      this.zoom(from_s, to_s - from_s);
    } else if (action === "play") this.play(!this.playing);
    else if (action === "in") this.zoom((this.picked ? t_s : this.timeAt(0.5)) - width_s / 4, width_s / 2);
    else if (action === "worst") this.showStretch(this.worst.start_s, this.worst.end_s);
    else if (action === "failure") {
      const next_s = this.failureAfter(this.failure_lanes, t_s) ?? this.failureAfter(this.failure_lanes, -1);
      this.showStretch(next_s, next_s);
    } else if (action === "out") this.zoom(start - width_s / 2, 2 * width_s);
    else if (action === "all") this.zoom(0, this.length_s);
    else this.zoom(start + (action === "later" ? 0.5 : -0.5) * width_s, width_s);
  }

  play(playing) {
    cancelAnimationFrame(this.playing);
    this.playing = null;
    this.playButton.textContent = playing ? "Pause" : "Play";
    if (!playing) return;
    this.played_s = this.slider.value > 0.98 ? this.range.start : this.t_s;
    let before_ms = performance.now();
    const advance = () => {
      const now_ms = performance.now();
      const t_s = this.played_s + ((now_ms - before_ms) / 1000 / PLAY_S) * this.width_s;
      before_ms = now_ms;
      this.playing = requestAnimationFrame(advance);
      this.pick(Math.min(t_s, this.range.end));
      if (t_s >= this.range.end) this.play(false);
    };
    advance();
  }

  draw() {
    this.due = null;
    if (!this.stack.offsetWidth) return;
    const { start: start_s, end: end_s } = this.range;
    const pixels = Math.max(this.frameOf(this.timeline.plot).width, 50);
    const carriers = this.boxes.map((box) => box.checked);
    const view = { start_s, end_s, pixels, carriers, step_s: this.step_s };
    drawTimeline(this.timeline, view);
    for (const panel of this.panels) (panel.curves ? drawCurves : drawShades)(panel, view);
    this.place("worst", this.worst?.start_s, this.worst?.end_s);
    if (start_s <= this.t_s && this.t_s <= end_s) return this.setTime(this.t_s);
    this.pick(this.timeAt(0.5));
    this.picked = false;
  }

  // The slider moves by whole steps, unless few are in view.
  get grid_s() {
    return this.width_s > 10 * this.step_s ? this.step_s : 0;
  }

  // Go to the reader's time, or to a nearby one that is logged or that the page has a scene for.
  pick(t_s) {
    const [wanted_s, { grid_s, range }] = [t_s, this];
    const framed_s = this.scene?.t_s[this.moving.nearest(t_s)];
    if (Math.abs(framed_s - t_s) < this.width_s / 400) t_s = framed_s;
    else if (grid_s) t_s = +(Math.min(Math.round(t_s / grid_s), Math.ceil(this.length_s / grid_s) - 1) * grid_s).toFixed(9);
    if (grid_s && t_s < range.start) t_s += grid_s;
    if (grid_s && t_s > range.end) t_s -= grid_s;
    this.setTime(Math.min(Math.max(t_s, range.start), range.end));
    [this.picked, this.played_s] = [true, wanted_s];
  }

  // The serving satellite's `name`, its `beam` and `los`, by the log or else by the timeline.
  // If only the nearest frame tells, `held_s` is that frame's time.
  serviceAt(t_s) {
    const frame = this.moving?.nearest(t_s);
    const logged = this.moving?.service(frame);
    if (Math.abs(this.scene?.t_s[frame] - t_s) < 1e-9 && logged.name !== undefined) return logged;
    t_s = Math.min(t_s, this.length_s - 1e-9);
    const [name, beam, blocked] = ["Satellite", "Beam", "Blocked"].map((title) => {
      const [lane, k] = [this.lanes[title], markAt(this.lanes[title], t_s)];
      // What holds within merged marks is not known.
      return k === undefined ? undefined : lane.count[k] > 1 ? null : lane.labels[lane.label[k]];
    });
    if (name === null || !this.lanes.Satellite) return logged ? { ...logged, held_s: this.scene.t_s[frame] } : {};
    const knowsLos = blocked !== null && this.panels.some((each) => each.name === "sinr_db");
    return { name, beam: beam ? +beam : undefined, los: knowsLos ? !blocked : undefined };
  }

  showService(t_s) {
    const service = this.serviceAt(t_s);
    const { name, beam, los, held_s } = service;
    const gap = markAt(this.lanes.Gap, t_s);
    // While the beam is turned away, or random access goes on, no link is logged.
    const pause = Object.keys(PAUSES).find((title) => this.lanes[title]?.count[markAt(this.lanes[title], t_s)] === 1);
    const state = [
      name ?? "Not served",
      name && beam !== undefined && `beam ${beam}`,
      pause ? PAUSES[pause] : name && los !== undefined && (los ? "line of sight" : "blocked"),
      gap !== undefined && this.lanes.Gap.count[gap] === 1 && "in a gap",
    ];
    const isKnown = name !== undefined || this.timeline.lanes.length > 0;
    const when = Math.abs(held_s - t_s) > 1e-9 ? `At ${this.timeText(held_s, this.step_s)}: ` : "";
    this.status.textContent = isKnown ? when + state.filter(Boolean).join(" · ") : "";
    this.moving?.show(t_s, service, (each_s) => this.timeText(each_s, this.step_s));
  }

  setTime(t_s) {
    this.showService(t_s);
    this.t_s = t_s;
    this.slider.value = (t_s - this.range.start) / this.width_s;
    const utc = this.utc_ms === null ? "" : new Date(this.utc_ms + 1000 * t_s).toISOString();
    const date = utc && ` · ${utc.slice(0, 10)} ${utc.slice(11, 19)} UTC`;
    const isOnGrid = Math.abs(t_s / this.step_s - Math.round(t_s / this.step_s)) < 1e-6;
    const [curve] = this.panels.find(({ curves }) => curves)?.curves ?? [];
    const k = curve && !isOnGrid ? binAt(curve, t_s, this.step_s) : undefined;
    const sampled = curve?.count[k] === 1 ? ` · values at ${this.timeText(curve.t_s[k], this.interval_s)}` : "";
    this.clock.textContent = `t = ${this.timeText(t_s, isOnGrid ? this.step_s : Math.min(this.width_s / 1000, 0.01))}${sampled || date}`;
    this.place("now", t_s);
    this.panels.forEach((panel, k) => this.outputs[k].replaceChildren(...this.values(panel, t_s)));
  }

  timeText(t_s, within_s) {
    return clockText(t_s, decimalsFor(within_s), this.length_s);
  }

  // Lay a mark over all plots, if it is in view. page.css reads these properties.
  place(mark, start_s, end_s = start_s) {
    const frame = this.frameOf(this.timeline.plot);
    const [from, to] = [start_s, end_s].map((t_s) => (t_s - this.range.start) / this.width_s);
    const [left, right] = [Math.max(from, 0) * frame.width, Math.min(to, 1) * frame.width];
    const { style } = this.stack;
    style.setProperty(`--${mark}-display`, left <= right ? "block" : "none");
    style.setProperty(`--${mark}-left`, `${frame.x - this.stack.getBoundingClientRect().x + left}px`);
    style.setProperty(`--${mark}-width`, `${right - left}px`);
  }

  // An element for each of the panel's curves that is shown.
  values(panel, t_s) {
    const shown = (curve) => curve.carrier === null || this.boxes[curve.carrier].checked;
    return (panel.curves ?? []).filter(shown).map((curve) => {
      const value = document.createElement("span");
      value.textContent = curveText(panel, curve, t_s, this.step_s);
      value.style.color = curve.colour;
      return value;
    });
  }

  hover(event) {
    this.mouse = event?.pointerType === "touch" ? null : event;
    const [x, y] = event ? [event.clientX, event.clientY] : [NaN, NaN];
    const inside = ({ left, right, top, bottom }) => left <= x && x <= right && top <= y && y <= bottom;
    const overControls = event?.target.closest(".controls, .slider, .state, .worst-text");
    const panel = [this.timeline, ...this.panels].find(({ plot }) => inside(this.frameOf(plot)));
    this.tip.hidden = true;
    this.place("pointer", NaN);
    if (!panel || overControls) return;
    const frame = this.frameOf(panel.plot);
    let t_s = this.timeAt((x - frame.x) / frame.width);
    const down = (y - frame.y) / frame.height;
    const pixel_s = this.width_s / frame.width;
    const line = (...parts) => {
      const row = document.createElement("div");
      row.append(...parts);
      return row;
    };
    const lines = [line(`t = ${this.timeText(t_s, pixel_s)}`)];
    if (panel.lanes) {
      const lane = panel.lanes[Math.floor(down * panel.lanes.length)];
      const clock = (each_s) => this.timeText(each_s, 1e-3);
      lines.push(line(lane ? markText(lane, t_s, 4 * pixel_s, clock) : ""));
    } else if (panel.images) {
      lines.push(line(shadeText(panel, t_s, 1 - down)));
    } else {
      // The values are those of a sample or a bin, so the time shown is too.
      const [curve] = panel.curves;
      const k = binAt(curve, t_s, this.step_s);
      if (k !== undefined) {
        const bounds_s = new Set([curve.t_s[k], (curve.last_s ?? curve.t_s)[k]]);
        const texts = [...bounds_s].map((each_s) => this.timeText(each_s, this.interval_s));
        lines[0] = line(`t = ${texts.join(" to ")}`);
        if (bounds_s.size === 1) t_s = curve.t_s[k];
      }
      for (const each of this.panels.filter(({ curves }) => curves)) {
        lines.push(line(each.title, ...this.values(each, t_s)));
        lines.at(-1).className = each === panel ? "own" : "";
      }
    }
    this.tip.replaceChildren(...lines);
    this.tip.hidden = false;
    this.tip.style.left = 0;
    const { width, height } = this.tip.getBoundingClientRect();
    this.tip.style.left = `${Math.max(x + 16 + width < frame.right ? x + 16 : x - 16 - width, 0)}px`;
    this.tip.style.top = `${Math.min(y + 16, window.innerHeight - height - 4)}px`;
    this.place("pointer", t_s);
  }
}
