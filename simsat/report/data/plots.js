// The Bokeh plots, made from the page's data. Most are empty until the other scripts fill them.
// No user's name is put into a title, label or tooltip template, where `$$` would be read as TeX
// and `<` as HTML. Names are drawn by text glyphs, or set as DOM text.

const [PAGE, ARRAYS] = JSON.parse(document.getElementById("data").textContent);
const COLOURS = PAGE.colours;
const FONT = "system-ui, sans-serif";
const SMALL_TEXT = { text_font: FONT, text_font_size: "11px" };
const CENTRED = { text_align: "center", text_baseline: "middle" };
// page.css lines the slider up with the time plots' margins, and gives the side this width.
const [LEFT_PX, RIGHT_PX, SIDE_PX] = [96, 12, 380];
const [LANE_PX, CURVES_PX, SHADES_PX, AXIS_PX, SCENE_PX] = [17, 96, 146, 24, 300];

// Bokeh ignores a drag or a click once the pointer has rested for 0.3 s. No plot uses a long press.
Bokeh.require("core/ui_gestures").UIGestures.press_threshold = 1e9;

// The data, with a typed array wherever packing.py left a reference to one.
async function unpacked(data) {
  if (data === null || typeof data !== "object") return data;
  if (Array.isArray(data)) return Promise.all(data.map(unpacked));
  if (!("array" in data)) {
    const values = await unpacked(Object.values(data));
    return Object.fromEntries(Object.keys(data).map((key, k) => [key, values[k]]));
  }
  return (ARRAYS[data.array].inflated ??= inflated(...ARRAYS[data.array]));
}

async function inflated(type, shape, base64) {
  const Typed = window[`${type[0].toUpperCase()}${type.slice(1)}Array`];
  const deflated = Uint8Array.from(atob(base64), (each) => each.charCodeAt(0));
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const [size, count] = [Typed.BYTES_PER_ELEMENT, planes.length / Typed.BYTES_PER_ELEMENT];
  const values = new Typed(planes.map((_, k) => planes[(k % size) * count + Math.floor(k / size)]).buffer);
  return shape.length > 1 ? Bokeh.require("core/util/ndarray").ndarray(values, { dtype: type, shape }) : values;
}

async function world() {
  const { terminals, coasts, coast_ends } = await unpacked(PAGE.world);
  return { terminals, coasts: Array.from(coast_ends, (end, k) => coasts.subarray(coast_ends[k - 1] ?? 0, end)) };
}

// Draw the plots in the places of a part of the page, in their order.
async function show(plots, part) {
  const [drawing, places] = [new Bokeh.Document({ roots: plots }), [...part.querySelectorAll(".place")]];
  const views = await Bokeh.embed.add_document_standalone(drawing, places[0], places);
  if (!drawing.is_idle) await new Promise((done) => drawing.idle.connect(done));
  // Bokeh takes every touch for its tools. A swipe up or down must scroll the page instead.
  for (const { canvas_view } of views) canvas_view?.events_el.style.setProperty("touch-action", "pan-y pinch-zoom");
}

function newPlot(options) {
  const stylesheets = [":host, * { --outline: none; --outline-width: 0; outline: none; }"];
  const plain = { tools: [], toolbar_location: null, outline_line_color: null, lod_threshold: null };
  const plot = Bokeh.Plotting.figure({ ...plain, stylesheets, ...options });
  plot.grid.grid_line_color = COLOURS.faint;
  for (const axis of plot.axes) {
    axis.setv({
      axis_line_color: COLOURS.rule,
      major_tick_line_color: COLOURS.rule,
      major_tick_in: 0,
      major_tick_out: 3,
      minor_tick_line_color: null,
      major_label_text_color: COLOURS.muted,
      major_label_text_font: FONT,
      axis_label: axis.axis_label || null,
      axis_label_text_color: COLOURS.ink,
      axis_label_text_font: FONT,
      axis_label_text_font_size: "12px",
      axis_label_text_font_style: "normal",
    });
  }
  return plot;
}

function emptySource(columns, name = null) {
  return new Bokeh.ColumnDataSource({ name, data: Object.fromEntries(columns.map((each) => [each, []])) });
}

const field = (name) => ({ field: name });

// `ticks` are pairs of a place and its label.
function labelRows(plot, ticks) {
  const ticker = new Bokeh.FixedTicker({ ticks: ticks.map(([at]) => at) });
  plot.yaxes[0].setv({ ticker, major_label_overrides: new Map(ticks) });
}

function timeRange(length_s) {
  const min_interval = 1e-9 * Math.max(length_s, 1e3);
  return new Bokeh.Range1d({ start: 0, end: length_s, bounds: [0, length_s], min_interval });
}

// The timeline and the panels, on one axis. Each gains its `plot`, and the sources to fill.
function timePlots({ range, length_s, timeline, panels }) {
  const ticker = new Bokeh.CustomJSTicker({ major_code: "return timeTicks(cb_data.start, cb_data.end)" });
  const formatter = new Bokeh.CustomJSTickFormatter({ args: { length_s }, code: "return timeLabel(tick, ticks, length_s)" });
  const onAxis = (name, height_px, y_range, labelled) => {
    const plot = newPlot({
      name,
      x_range: range,
      y_range,
      height: height_px + (labelled ? AXIS_PX : 0),
      sizing_mode: "stretch_width",
      min_border_left: LEFT_PX,
      min_border_right: RIGHT_PX,
      min_border_top: 4,
      min_border_bottom: labelled ? AXIS_PX : 5,
      // The plain wheel is left to scroll the page. With Shift, explorer.js pans.
      tools: [
        new Bokeh.BoxZoomTool({ dimensions: "width" }),
        new Bokeh.WheelZoomTool({ dimensions: "width", modifiers: { ctrl: true }, maintain_focus: false }),
      ],
    });
    plot.xaxes[0].setv({ ticker, formatter, visible: labelled });
    plot.xgrid.ticker = ticker;
    plot.yaxes[0].ticker.desired_num_ticks = 4;
    return plot;
  };
  const rows = Math.max(timeline.lanes.length, 1);
  timeline.plot = onAxis("timeline", 4 + LANE_PX * rows, [rows - 0.5, -0.5], true);
  addLanes(timeline);
  for (const panel of panels) {
    panel.plot = onAxis(panel.name, panel.curves ? CURVES_PX : SHADES_PX, panel.extent ?? [0, 1], !panel.curves);
    (panel.curves ? addCurves : addShades)(panel);
  }
  return [timeline, ...panels].map(({ plot }) => plot);
}

function addLanes(timeline) {
  const { plot, lanes } = timeline;
  labelRows(plot, lanes.map(({ title }, k) => [k, title]));
  plot.yaxis.major_tick_line_color = null;
  plot.ygrid.visible = false;
  timeline.bars = emptySource(["left", "right", "y", "colour", "alpha"], "marks");
  timeline.names = emptySource(["x", "y", "text"], "mark names");
  plot.hbar({ source: timeline.bars, height: 0.8, left: field("left"), color: field("colour"), alpha: field("alpha"), line_width: 0 });
  plot.text({ source: timeline.names, text_color: "white", ...CENTRED, ...SMALL_TEXT });
}

function addCurves({ plot, curves, counts }) {
  if (counts) plot.yaxes[0].ticker.min_interval = 1;
  // The first carrier lies on top.
  for (const curve of [...curves].reverse()) {
    for (const part of ["band", "line", "dots"]) curve[part] = emptySource(["x", "y"]);
    plot.patch({ source: curve.band, color: curve.colour, alpha: 0.25, line_width: 0 });
    plot.line({ source: curve.line, color: curve.colour, line_width: 1.2, line_join: "round" });
    plot.scatter({ source: curve.dots, color: curve.colour, size: 3, line_width: 0 });
  }
}

function addShades({ plot, images, ticks, extent: [foot, top] }) {
  if (ticks) labelRows(plot, ticks);
  const color_mapper = new Bokeh.LinearColorMapper({ palette: PAGE.palette, low: -0.5, high: PAGE.palette.length - 0.5 });
  for (const each of images) {
    const across = { x: each.start_s, dw: each.bin_s * each.level.shape[1] };
    each.drawn = plot.image({ image: [each.level], ...across, y: foot, dh: top - foot, color_mapper });
  }
}

// The sky plot and the map. The scene gains each as a `plot` with its sources.
function scenePlots(scene, room_px) {
  const width_px = Math.min(SIDE_PX, room_px);
  [scene.sky, scene.map] = [skyPlot(scene, width_px), mapPlot(width_px)];
  for (const where of ["sky", "map"]) addSatellites(scene[where], where);
  return [scene.sky.plot, scene.map.plot];
}

// The zenith is the origin, north is up, and a degree of elevation is a unit.
function skyPlot({ lowest_deg, mask_deg }, width) {
  // Under a high mask, most of the sky would be empty.
  const [rim, rings] = lowest_deg > 60 ? [30, [10, 20]] : [90 - Math.min(lowest_deg, 0), [30, 60]];
  const height = Math.min(SCENE_PX, width);
  const [high, wide] = [1.13 * rim, (1.13 * rim * width) / height];
  const plot = newPlot({ width, height, min_border: 0, x_range: [-wide, wide], y_range: [-high, high] });
  plot.axis.visible = plot.grid.visible = false;
  const around = (radii, parts) =>
    columnsOf(Array.from(radii, (radius, k) => [Math.sin, Math.cos].map((f) => radius * f((2 * Math.PI * k) / parts))));
  const free = around(mask_deg.map((each) => Math.min(90 - each, rim)), mask_deg.length - 1);
  plot.circle({ x: [0], y: 0, radius: rim, fill_color: COLOURS.faint, line_color: COLOURS.rule });
  plot.patch(...free, { fill_color: "white", line_width: 0 });
  plot.circle({ x: 0, y: 0, radius: rings, fill_color: null, line_color: COLOURS.rule });
  plot.segment([-rim, 0], [0, -rim], [rim, 0], [0, rim], { color: COLOURS.rule });
  plot.text(...around(Array(4).fill(1.07 * rim), 4), [..."NESW"], { text_color: COLOURS.ink, ...CENTRED, ...SMALL_TEXT });
  const under = { x_offset: 2, text_baseline: "top", text_color: COLOURS.muted, ...SMALL_TEXT };
  plot.text(0, rings.map((each) => -each), rings.map((each) => `${90 - each}°`), under);
  return { plot };
}

// In kilometres from the terminal, as scene.js projects it.
function mapPlot(width_px) {
  const plot = newPlot({
    frame_width: width_px - 56,
    frame_height: SCENE_PX,
    min_border_left: 48,
    x_range: [-1, 1],
    y_range: [-1, 1],
    background_fill_color: COLOURS.sea,
    outline_line_color: COLOURS.rule,
    tools: [new Bokeh.PanTool(), new Bokeh.WheelZoomTool({ modifiers: { ctrl: true }, zoom_on_axis: false })],
  });
  plot.grid.visible = false;
  for (const axis of plot.axes) axis.ticker.desired_num_ticks = 5;
  const land = emptySource(["xs", "ys", "colour", "shore_xs", "shore_ys"]);
  const cells = emptySource(["xs", "ys", "alpha", "beam"], "cells");
  const [others, way] = [emptySource(["x", "y", "name"], "other terminals"), emptySource(["x", "y"])];
  plot.patches({ source: land, fill_color: field("colour"), line_color: null });
  plot.multi_line(field("shore_xs"), field("shore_ys"), { source: land, color: COLOURS.coast, line_width: 0.6 });
  const beams = plot.patches({ source: cells, color: COLOURS.green, fill_alpha: field("alpha"), line_alpha: 0.6, line_width: 0.7 });
  const dots = plot.scatter({ source: others, size: 3.5, color: COLOURS.purple, line_width: 0 });
  plot.line({ source: way, color: COLOURS.ink, line_width: 1.5, alpha: 0.5 });
  plot.add_tools(
    new Bokeh.HoverTool({ renderers: [dots], tooltips: [["Terminal", "@name"]], limit: 3 }),
    new Bokeh.HoverTool({ renderers: [beams], tooltips: [["Beam", "@beam"]], attachment: "above" }),
  );
  return { plot, land, cells, others, way };
}

// The satellites with their tracks, and the serving link, which starts at the terminal.
function addSatellites(view, where) {
  const [{ plot }, color] = [view, field("colour")];
  view.tracks = emptySource(["xs", "ys", "colour"]);
  view.link = emptySource(["x0", "y0", "x1", "y1", "colour", "name"], `${where} link`);
  view.dots = emptySource(["x", "y", "colour", "size", "name", "elevation_deg", "azimuth_deg"], `${where} satellites`);
  view.here = emptySource(["x", "y"]);
  plot.multi_line({ source: view.tracks, color, alpha: 0.4, line_width: 1.2 });
  plot.segment({ source: view.link, color, line_width: 2.2 });
  plot.scatter({ source: view.here, marker: "diamond", size: 10, color: COLOURS.ink, line_color: "white" });
  const drawn = plot.scatter({ source: view.dots, size: field("size"), color, line_color: "white" });
  // The name hides a ring's label that it passes over, and is not mixed with it.
  const backed = { background_fill_color: "white", background_fill_alpha: 0.85 };
  const above = { text_align: "center", y_offset: -8, text_color: COLOURS.ink, ...backed, ...SMALL_TEXT };
  plot.text(field("x1"), field("y1"), field("name"), { source: view.link, ...above });
  const tooltips = [["Satellite", "@name"], ["Elevation", "@elevation_deg{0.0}°"], ["Azimuth", "@azimuth_deg{0.0}°"]];
  plot.add_tools(new Bokeh.HoverTool({ renderers: [drawn], tooltips }));
}

async function drawDistributions(data, part) {
  await show((await unpacked(data)).plots.map(distributionPlot), part);
  part.dataset.ready = "";
}

function distributionPlot({ label, is_log, curves }) {
  const plot = newPlot({
    name: label,
    height: 250,
    sizing_mode: "stretch_width",
    x_axis_type: is_log ? "log" : "linear",
    x_axis_label: label,
    y_axis_label: "CDF (%)",
    y_range: [0, 101],
  });
  if (is_log) plot.xaxis.formatter = new Bokeh.CustomJSTickFormatter({ code: "return `${+tick.toPrecision(6)}`" });
  const renderers = curves.map(({ x, y, colour, legend }) =>
    plot.line({ source: { x, y }, color: colour, line_width: 1.8, legend_label: legend }),
  );
  const tooltips = [[label, "@x{0,0.[000]}"], ["CDF", "@y{0.[000]} %"]];
  plot.add_tools(new Bokeh.BoxZoomTool(), new Bokeh.HoverTool({ tooltips, mode: "vline", limit: 1, renderers }));
  plot.on_event("doubletap", () => plot.reset.emit());
  if (curves[0].legend) {
    const text = { label_text_font: FONT, label_text_font_size: "11px" };
    const box = { border_line_color: null, background_fill_alpha: 0.7, padding: 2, spacing: 0, margin: 4 };
    plot.legend.setv({ location: "top_left", ...text, ...box });
  }
  return plot;
}
