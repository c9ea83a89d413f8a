// The sky plot and the map at the slider's time. scene_data.py makes the data.

const RADIAN = Math.PI / 180;
const MEAN_RADIUS_KM = 6371;
// Frames further apart than this are not joined into a satellite's track, nor interpolated.
const TRACK_GAP_S = 90;
const TAIL_S = 30;
const LONGEST_TRACK = 600;
const LONGEST_LABEL = 24;

// Azimuthal equidistant about a place, in km east and north. It has no edge and no pole to avoid.
function projectionAbout(latitude_deg, longitude_deg) {
  const [sin0, cos0] = [Math.sin(latitude_deg * RADIAN), Math.cos(latitude_deg * RADIAN)];
  return (latitude, longitude) => {
    const [sin, cos] = [Math.sin(latitude * RADIAN), Math.cos(latitude * RADIAN)];
    const turn = (longitude - longitude_deg) * RADIAN;
    const [east, north] = [cos * Math.sin(turn), cos0 * sin - sin0 * cos * Math.cos(turn)];
    const length = Math.hypot(east, north);
    const angle = Math.atan2(length, sin0 * sin + cos0 * cos * Math.cos(turn));
    const scale = length ? (MEAN_RADIUS_KM * angle) / length : 0;
    return [east * scale, north * scale];
  };
}

const columnsOf = (points) => [points.map((each) => each[0]), points.map((each) => each[1])];

const between = (from, to, share) => from.map((each, k) => each + share * (to[k] - each));

// Twice the area of a closed ring, positive if it runs anticlockwise.
function signedArea(points) {
  return points.slice(1).reduce((sum, [x, y], k) => sum + points[k][0] * y - x * points[k][1], 0);
}

function landOn(project, scene) {
  const land = { xs: [], ys: [], colour: [], shore_xs: [], shore_ys: [] };
  for (const flat of scene.coasts) {
    const ring = Array.from({ length: flat.length / 2 }, (_, k) => [flat[2 * k], flat[2 * k + 1]]);
    const points = ring.map(([longitude, latitude]) => project(latitude, longitude));
    if (points.every((each) => Math.hypot(...each) > 2 * MEAN_RADIUS_KM)) continue;
    // The rings' cuts along the date line are no coast.
    const isCut = (k) => Math.abs(ring[k][0]) === 180 && Math.abs(ring[k + 1]?.[0]) === 180;
    const shore = columnsOf(points.flatMap((each, k) => (isCut(k) ? [each, [NaN, NaN]] : [each])));
    land.shore_xs.push(shore[0]);
    land.shore_ys.push(shore[1]);
    // Land runs anticlockwise. The ring about the antipode turns inside out, and needs a rim.
    const isLand = signedArea(ring) > 0;
    if (isLand && signedArea(points) < 0) {
      const far = 10 * MEAN_RADIUS_KM;
      const outermost = points.reduce((a, b) => (Math.hypot(...a) > Math.hypot(...b) ? a : b));
      points.push(...points.splice(0, points.indexOf(outermost)), outermost);
      const bearing = Math.atan2(outermost[1], outermost[0]);
      for (let k = 0; k <= 4; k++) {
        points.push([Math.cos, Math.sin].map((f) => far * f(bearing + (k * Math.PI) / 2)));
      }
    }
    const [xs, ys] = columnsOf(points);
    land.xs.push(xs);
    land.ys.push(ys);
    land.colour.push(isLand ? COLOURS.land : COLOURS.sea);
  }
  return land;
}

// For each beam in a frame, its corners' latitudes and longitudes. One past the limb has NaN.
// The satellite is moved a `share` of the way to its pose in the frame `other`.
function cellCorners(beams, frame, other, share) {
  const layout = beams?.layouts[beams.layout[frame]];
  if (!layout) return [];
  const poseIn = (k) => [...beams.pose.slice(12 * k, 12 * k + 12)];
  const [pose, axes, xyz] = [between(poseIn(frame), poseIn(other), share), layout.axes_m, [0, 1, 2]];
  const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
  // Where a ray meets the Earth, in coordinates that make the Earth a unit sphere.
  const cast = (ray) => {
    const start = xyz.map((a) => pose[a] / axes[a]);
    const step = xyz.map((a) => dot(ray, [pose[3 + a], pose[6 + a], pose[9 + a]]) / axes[a]);
    const [approach, outside] = [-dot(start, step), dot(start, start) - 1];
    const length = outside / (approach + Math.sqrt(approach ** 2 - dot(step, step) * outside));
    return xyz.map((a) => (length > 0 ? (start[a] + length * step[a]) * axes[a] : NaN));
  };
  const corner = (k) => {
    const given = layout.corners.slice(3 * k, 3 * k + 3);
    const [x, y, z] = layout.fixed ? given : cast(given);
    const latitude = Math.atan2(z * (axes[0] / axes[2]) ** 2, Math.hypot(x, y));
    return [latitude / RADIAN, Math.atan2(y, x) / RADIAN];
  };
  return Array.from({ length: layout.corners.length / 18 }, (_, beam) =>
    [0, 1, 2, 3, 4, 5].map((k) => corner(6 * beam + k)),
  );
}

class MovingScene {
  constructor(scene, side) {
    this.scene = scene;
    [this.stale, this.caption] = [".stale", ".centre"].map((each) => side.querySelector(each));
    this.indices = new Map(scene.names.map((name, k) => [name, k]));
    this.reach_km = this.reachKm();
    this.zoom("reset");
    scene.map.plot.on_event("doubletap", () => this.zoom("reset"));
    for (const button of side.querySelectorAll("button")) {
      button.addEventListener("click", () => this.zoom(button.dataset.map));
    }
  }

  zoom(action) {
    const { x_range, y_range, frame_width, frame_height } = this.scene.map.plot;
    for (const [range, aspect] of [[x_range, frame_width / frame_height], [y_range, 1]]) {
      const factor = { in: 0.5, out: 2 }[action];
      const middle = factor ? (range.start + range.end) / 2 : 0;
      const half = factor ? factor * (range.end - middle) : aspect * this.reach_km;
      range.setv({ start: middle - half, end: middle + half });
    }
  }

  nearest(t_s) {
    const times = this.scene.t_s;
    const frame = Math.max(countUpTo(times, t_s) - 1, 0);
    return times[frame + 1] - t_s < t_s - times[frame] ? frame + 1 : frame;
  }

  service(frame) {
    const { names, serving, beam, los } = this.scene;
    return { name: names[serving[frame]], beam: beam[frame] < 0 ? undefined : beam[frame], los: [false, true][los[frame]] };
  }

  rowOf(frame, satellite) {
    if (!(frame in this.scene.t_s)) return undefined;
    return this.rowsOf(frame).find((each) => this.scene.satellite[each] === satellite);
  }

  // The two nearest frames that pass a test, and how far a time is from the `frame` to the `other`.
  // If no two are close enough, it is the nearest frame alone, with `isStale`.
  around(t_s, passes) {
    const [times, near] = [this.scene.t_s, this.nearest(t_s)];
    const onward = t_s < times[near] ? -1 : 1;
    const usable = (k) => k in times && passes(k);
    if (Math.abs(times[near] - t_s) < 1e-9 && usable(near)) return { frame: near, other: near, share: 0 };
    for (const [frame, other] of [[0, 1], [0, -1], [1, 2]].map((pair) => pair.map((k) => near + k * onward))) {
      const [apart_s, after_s] = [times[other] - times[frame], t_s - times[frame]];
      const isClose = Math.max(Math.abs(apart_s), Math.abs(after_s)) <= TRACK_GAP_S;
      if (isClose && usable(frame) && usable(other)) return { frame, other, share: after_s / apart_s };
    }
    const frame = [near, near + onward].find(usable);
    return frame === undefined ? undefined : { frame, other: frame, share: 0, isStale: true };
  }

  place(frame) {
    return [this.scene.terminal.latitude_deg[frame], this.scene.terminal.longitude_deg[frame]];
  }

  degrees(name, row) {
    return this.scene.hundredths[name][row] / 100;
  }

  under(row) {
    return [this.degrees("latitude_deg", row), this.degrees("longitude_deg", row)];
  }

  rowsOf(frame) {
    const [first, end] = this.scene.first_row.slice(frame, frame + 2);
    return Array.from({ length: end - first }, (_, k) => first + k);
  }

  // Half the map's height: enough for the serving satellites, and for their beams or most others.
  reachKm() {
    const { t_s, satellite, serving, beams } = this.scene;
    const distances = [];
    let reach_km = 50;
    for (let frame = 0; frame < t_s.length; frame += Math.ceil(t_s.length / 200)) {
      const project = projectionAbout(...this.place(frame));
      for (const row of this.rowsOf(frame)) {
        distances.push(Math.hypot(...project(...this.under(row))));
        if (satellite[row] === serving[frame]) reach_km = Math.max(reach_km, distances.at(-1));
      }
    }
    distances.sort((a, b) => a - b);
    const most_km = distances[Math.floor(0.9 * distances.length)] ?? 1000;
    return beams ? 1.9 * reach_km : 1.15 * Math.max(reach_km, most_km);
  }

  // A satellite's rows from a frame on, forwards (1) or backwards (-1), for up to `length_s`.
  track(frame, satellite, direction, length_s) {
    const [{ t_s }, rows] = [this.scene, []];
    for (let k = frame; Math.abs(t_s[k] - t_s[frame]) <= length_s; k += direction) {
      const row = this.rowOf(k, satellite);
      if (row === undefined || rows.length === LONGEST_TRACK) break;
      rows.push(row);
      if (Math.abs(t_s[k + direction] - t_s[k]) > TRACK_GAP_S) break;
    }
    return rows;
  }

  // The map stands still until the terminal has gone a part of the way to its edge.
  follow(frame) {
    const [{ map, terminals, own_name, t_s }, place] = [this.scene, this.place(frame)];
    if (this.project && Math.hypot(...this.project(...place)) < 0.15 * this.reach_km) return;
    const project = (this.project = projectionAbout(...place));
    map.land.data = landOn(project, this.scene);
    const others = [...terminals.name.keys()].filter((k) => terminals.name[k] !== own_name);
    const [x, y] = columnsOf(others.map((k) => project(terminals.latitude_deg[k], terminals.longitude_deg[k])));
    map.others.data = { x, y, name: others.map((k) => terminals.name[k]) };
    const near = (point) => (Math.hypot(...point) < 2 * MEAN_RADIUS_KM ? point : [NaN, NaN]);
    const way = columnsOf(Array.from(t_s, (_, k) => near(project(...this.place(k)))));
    map.way.data = { x: way[0], y: way[1] };
    const angle = (value, sides) => `${Math.abs(value).toFixed(2)}° ${sides[+(value < 0)]}`;
    const dots = x.length ? "; pink: others at t = 0" : "";
    this.caption.textContent = `km from ${angle(place[0], "NS")}, ${angle(place[1], "EW")}${dots}`;
  }

  // `service` is what serves at that time, which may differ from what serves in the nearest frame.
  show(t_s, service, clock) {
    const { scene } = this;
    const now = this.around(t_s, () => true);
    this.stale.textContent = now.isStale ? `At ${clock(scene.t_s[now.frame])}, the nearest time that is held` : "";
    if (now.isStale) t_s = scene.t_s[now.frame];
    this.follow(now.frame);
    // East, north and up. A satellite moves almost in a straight line here, and not in the sky plot.
    const inSpace = (row) => {
      const [azimuth, elevation] = ["azimuth_deg", "elevation_deg"].map((each) => this.degrees(each, row) * RADIAN);
      const level = Math.cos(elevation);
      return [level * Math.sin(azimuth), level * Math.cos(azimuth), Math.sin(elevation)].map((each) => each * scene.range_km[row]);
    };
    const inSky = ([east, north, up]) => {
      const [radius, azimuth] = [Math.atan2(Math.hypot(east, north), up) / RADIAN, Math.atan2(east, north)];
      return [radius * Math.sin(azimuth), radius * Math.cos(azimuth)];
    };
    const onMap = (row) => this.project(...this.under(row));
    const serving = this.indices.get(service.name);
    const wanted = new Set(this.rowsOf(now.frame).map((row) => scene.satellite[row]));
    if (serving !== undefined && !now.isStale) wanted.add(serving);
    const satellites = [...wanted].flatMap((satellite) => {
      const found = this.around(t_s, (k) => this.rowOf(k, satellite) !== undefined);
      if (!found) return [];
      const { frame, other, share } = found;
      const at = (position) => between(...[frame, other].map((k) => position(this.rowOf(k, satellite))), share);
      const serves = satellite === serving;
      const track = this.track(frame, satellite, -1, serves ? Infinity : TAIL_S).reverse();
      if (serves) track.push(...this.track(frame, satellite, 1, Infinity));
      return { name: scene.names[satellite], serves, at, track };
    });
    const colour = service.los === false ? COLOURS.blocked : COLOURS.blue;
    const colours = satellites.map(({ serves }) => (serves ? colour : COLOURS.muted));
    const skyward = satellites.map(({ at }) => inSky(at(inSpace)));
    const about = {
      name: satellites.map(({ name }) => name),
      size: satellites.map(({ serves }) => (serves ? 12 : 7)),
      elevation_deg: skyward.map((point) => 90 - Math.hypot(...point)),
      azimuth_deg: skyward.map((point) => (Math.atan2(...point) / RADIAN + 360) % 360),
    };
    const [{ name }, served] = [service, satellites.find(({ serves }) => serves)];
    const label = name?.length > LONGEST_LABEL ? `${name.slice(0, 12)}…${name.slice(-11)}` : name;
    const here = between(...[now.frame, now.other].map((k) => this.project(...this.place(k))), now.share);
    const views = [[scene.sky, inSpace, inSky, [0, 0]], [scene.map, onMap, (point) => point, here]];
    for (const [view, position, drawn, [x0, y0]] of views) {
      const [x, y] = columnsOf(satellites.map(({ at }) => drawn(at(position))));
      const [xs, ys] = columnsOf(satellites.map(({ track }) => columnsOf(track.map(position).map(drawn))));
      view.dots.data = { x, y, colour: colours, ...about };
      view.tracks.data = { xs, ys, colour: colours };
      view.here.data = { x: [x0], y: [y0] };
      const [x1, y1] = served ? drawn(served.at(position)) : [];
      const link = Object.entries({ x0, y0, x1, y1, colour, name: label });
      view.link.data = Object.fromEntries(link.map(([k, v]) => [k, served ? [v] : []]));
    }
    this.showCells(serving === undefined ? { ...now, share: 0 } : this.around(t_s, (k) => scene.serving[k] === serving), service);
  }

  showCells(when, service) {
    const cells = { xs: [], ys: [], alpha: [], beam: [] };
    const all = when ? cellCorners(this.scene.beams, when.frame, when.other, when.share) : [];
    all.forEach((corners, beam) => {
      if (corners.flat().some(Number.isNaN)) return;
      const [xs, ys] = columnsOf(corners.map((corner) => this.project(...corner)));
      cells.xs.push(xs);
      cells.ys.push(ys);
      cells.alpha.push(beam === service.beam ? 0.5 : 0.05);
      cells.beam.push(beam);
    });
    this.scene.map.cells.data = cells;
  }
}
