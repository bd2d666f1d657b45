// Pan and zoom over a pyramid of tiles. Until a tile has come, a coarser one stands in for it.
import {ask, newView, request} from "./agent.js";
import {button, failure, fill, make} from "./parts.js";
import {paint, rangeOf} from "./pixels.js";

const FETCHES_MAX = 3, SPARE_TILES = 256, SCALE_MAX = 32;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const idOf = tile => `${tile.level}/${tile.column}/${tile.row}`;

// The tiles that have come, the longest unused first.
class Pyramid {
  kept = new Map();
  fetching = new Set();

  constructor(image, fetchTile) {
    Object.assign(this, {image, fetchTile, top: {level: image.levels - 1, column: 0, row: 0}});
  }

  async load(tile) {
    const {image} = this, bytes = await this.fetchTile(tile);
    const width = Math.min(image.side, Math.ceil(image.width / 2 ** tile.level) - tile.column * image.side);
    this.range ??= rangeOf(image, bytes);
    this.kept.set(idOf(tile), await paint(image, this.range, bytes, width));
  }

  // The tile itself, or the nearest above it. The top is always there.
  best(tile) {
    const id = idOf(tile), bitmap = this.kept.get(id);
    if (!bitmap)
      return this.best({level: tile.level + 1, column: tile.column >> 1, row: tile.row >> 1});
    this.kept.delete(id);
    this.kept.set(id, bitmap);
    return {...tile, bitmap};
  }

  trim(most) {
    for (const [id, bitmap] of this.kept) {
      if (this.kept.size <= most)
        return;
      if (id !== idOf(this.top)) {
        bitmap.close();
        this.kept.delete(id);
      }
    }
  }
}

// `x` and `y` are the point of the full image at the centre; `scale` is CSS pixels for one of its own.
class Viewer {
  canvas = make("canvas.screen.tiles", {tabIndex: 0, role: "img", ariaLabel: "The image. Arrow keys pan; plus and minus zoom."});
  position = make("output.faint", {id: "position"});
  trouble = make("div");
  x = 0;
  y = 0;
  scale = 0;

  constructor(pyramid) {
    Object.assign(this, {pyramid, image: pyramid.image});
  }

  get wholeScale() {
    return Math.min(this.canvas.clientWidth / this.image.width, this.canvas.clientHeight / this.image.height, 1);
  }

  // By CSS pixels. The point that is `at` from the centre stays where it is.
  move({factor = 1, at = [0, 0], by = [0, 0]}) {
    const {clientWidth, clientHeight} = this.canvas;
    if (clientWidth === 0)
      return;
    const before = this.scale || this.wholeScale, scale = this.scale = clamp(before * factor, this.wholeScale, SCALE_MAX);
    const place = (centre, axis, seen, whole) => {
      const margin = Math.min(seen / scale, whole) / 2;
      return clamp(centre + at[axis] / before - (at[axis] + by[axis]) / scale, margin, whole - margin);
    };
    this.x = place(this.x, 0, clientWidth, this.image.width);
    this.y = place(this.y, 1, clientHeight, this.image.height);
    this.isWhole = scale === this.wholeScale;
    fill(this.trouble);
    this.drawSoon();
  }

  drawSoon() {
    this.canvas.ariaBusy = "true";
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      if (this.canvas.isConnected)
        this.draw();
    });
  }

  // Those nearest to the centre come first.
  tilesInView(level) {
    const span = this.image.side * 2 ** level, tiles = [];
    const ends = (centre, seen, whole) => [-1, 1].map(sign => Math.floor(clamp(centre + sign * seen / this.scale / 2, 0, whole - 1) / span));
    const [left, right] = ends(this.x, this.canvas.clientWidth, this.image.width);
    const [top, bottom] = ends(this.y, this.canvas.clientHeight, this.image.height);
    const distance = tile => Math.hypot((tile.column + .5) * span - this.x, (tile.row + .5) * span - this.y);
    for (let row = top; row <= bottom; row++) {
      for (let column = left; column <= right; column++)
        tiles.push({level, column, row});
    }
    return tiles.sort((a, b) => distance(a) - distance(b));
  }

  // Edges are rounded to the screen's pixels, so that no seam shows between tiles.
  drawTile(context, tile, scale) {
    const {side, width, height} = this.image, span = side * 2 ** tile.level;
    const source = this.pyramid.best(tile), step = 2 ** source.level;
    const x = tile.column * span, y = tile.row * span, across = Math.min(span, width - x), down = Math.min(span, height - y);
    const [left, right] = [x, x + across].map(edge => Math.round((edge - this.x) * scale + this.canvas.width / 2));
    const [top, bottom] = [y, y + down].map(edge => Math.round((edge - this.y) * scale + this.canvas.height / 2));
    context.drawImage(source.bitmap, x / step - source.column * side, y / step - source.row * side, across / step, down / step,
                      left, top, right - left, bottom - top);
  }

  draw() {
    const {canvas, pyramid} = this, scale = this.scale * devicePixelRatio;
    const level = clamp(Math.round(-Math.log2(scale)), 0, pyramid.top.level), tiles = this.tilesInView(level);
    const missing = tiles.filter(tile => !pyramid.kept.has(idOf(tile)));

    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    const context = Object.assign(canvas.getContext("2d"), {imageSmoothingEnabled: scale < 4});
    tiles.forEach(tile => this.drawTile(context, tile, scale));
    pyramid.trim(2 * tiles.length + SPARE_TILES);
    fill(this.position, `${Number((100 * this.scale).toPrecision(3))}%, level ${level}, at ${Math.round(this.x)}, ${Math.round(this.y)}`);

    // After a failure, nothing more is asked for until the next move.
    const failed = this.trouble.hasChildNodes();
    canvas.ariaBusy = missing.length > 0 && !failed ? "true" : null;
    if (!failed)
      missing.forEach(tile => this.fetch(tile));
  }

  fetch(tile) {
    const {fetching} = this.pyramid, id = idOf(tile);
    if (fetching.has(id) || fetching.size >= FETCHES_MAX)
      return;
    fetching.add(id);
    this.pyramid.load(tile).catch(error => fill(this.trouble, failure(error))).finally(() => {
      fetching.delete(id);
      this.drawSoon();
    });
  }
}

// One pointer drags, and two pinch.
function followPointers(viewer) {
  const {canvas} = viewer, pointers = new Map();
  const placeOf = event => [event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2];
  const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]) || 1;

  canvas.onpointerdown = event => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, placeOf(event));
  };
  canvas.onpointerup = canvas.onpointercancel = event => pointers.delete(event.pointerId);
  canvas.onpointermove = event => {
    const before = pointers.get(event.pointerId), now = placeOf(event);
    if (!before)
      return;
    const other = [...pointers.values()].find(place => place !== before);
    pointers.set(event.pointerId, now);
    viewer.move(other ? {factor: apart(now, other) / apart(before, other), at: other} : {by: [now[0] - before[0], now[1] - before[1]]});
  };
  canvas.ondblclick = event => viewer.move({factor: 2, at: placeOf(event)});
  canvas.addEventListener("wheel", event => {
    event.preventDefault();
    viewer.move({factor: 2 ** clamp(-event.deltaY / (event.deltaMode ? 8 : 300), -1, 1), at: placeOf(event)});
  }, {passive: false});
}

const KEYS = {
  "ArrowLeft": {by: [80, 0]}, "ArrowRight": {by: [-80, 0]}, "ArrowUp": {by: [0, 80]}, "ArrowDown": {by: [0, -80]},
  "+": {factor: 2}, "=": {factor: 2}, "-": {factor: .5}, "0": {factor: 0},
};

export async function tileViewer(key, signal) {
  const view = {name: key, view: newView()};
  const pyramid = new Pyramid(await ask("image", view, signal), async tile => (await request("tile", {...view, ...tile}, signal)).arrayBuffer());
  await pyramid.load(pyramid.top);

  const viewer = new Viewer(pyramid), resizes = new ResizeObserver(() => viewer.move({factor: viewer.isWhole ? 0 : 1}));
  viewer.canvas.ariaBusy = "true";
  resizes.observe(viewer.canvas);
  signal.addEventListener("abort", () => {
    resizes.disconnect();
    pyramid.trim(0);
  });
  followPointers(viewer);
  viewer.canvas.onkeydown = event => {
    if (KEYS[event.key] && !event.ctrlKey && !event.metaKey && !event.altKey) {
      event.preventDefault();
      viewer.move(KEYS[event.key]);
    }
  };
  return [viewer.canvas,
          make("div.row", {},
               button("+", () => viewer.move({factor: 2}), {id: "closer", ariaLabel: "Zoom in"}),
               button("−", () => viewer.move({factor: .5}), {ariaLabel: "Zoom out"}),
               button("Fit", () => viewer.move({factor: 0})),
               button("1:1", () => viewer.move({factor: 1 / viewer.scale}), {id: "actual"}), viewer.position),
          viewer.trouble];
}
