// Draws the fields that viewer.py packs, one slice and one iteration at a time.
"use strict";

const MARGIN = { left: 52, right: 84, top: 26, bottom: 40 };
const MOST_TICKS = 6;
const TICK_ROOM = 36; // pixels, along the bottom
const GREY = 195;
const WHITE = [255, 255, 255, 255];
const LINES = { surface: "black", seabed: "white" };
const VEIL = 0.7; // the share of plain grey in what the data do not constrain

async function unpack(text) {
  const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  for (let i = 1; i < bytes.length; i++) bytes[i] += bytes[i - 1];
  return bytes;
}

function ticks(low, high, most) {
  const rough = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, i) => Number(((first + i) * step).toPrecision(10)));
}

function picture(width, height, colourAt) {
  const image = new ImageData(width, height);
  for (let row = 0; row < height; row++)
    for (let column = 0; column < width; column++)
      image.data.set(colourAt(column, row), 4 * (row * width + column));
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

const position = (axis, sample) => axis.start + sample * axis.step;
const edges = (axis) => [position(axis, -0.5), position(axis, axis.count - 0.5)];

class Viewer {
  constructor(root, data) {
    Object.assign(this, { boundaries: {} }, data);
    this.part = (name) => root.querySelector(`[name=${name}]`);
    this.size = this.constrained.length;
    const [direction, slice, iteration] = ["direction", "slice", "iteration"].map(this.part);
    direction.parentNode.hidden = slice.parentNode.hidden = this.axes[1].count === 1;
    iteration.parentNode.hidden = this.iterations.length === 1;
    iteration.value = iteration.max = this.iterations.length - 1;
    slice.oninput = () => (this.through[this.fixed] = Number(slice.value));
    root.oninput = root.onchange = () => this.draw();
    for (const field of this.fields) {
      field.canvas = root.querySelector(".panels").appendChild(document.createElement("canvas"));
      field.canvas.setAttribute("role", "img");
      field.canvas.onmousemove = (event) => this.readOut(field.canvas, event);
    }
    new ResizeObserver(() => this.draw()).observe(root);
    this.draw();
  }

  get fixed() {
    return Number(this.part("direction").value);
  }

  // The axes across and down the picture. A map has north up.
  get shown() {
    return [0, 1, 2].filter((number) => number !== this.fixed);
  }

  sample(column, row) {
    const [across, down] = this.shown;
    const at = [...this.through];
    at[across] = column;
    at[down] = down === 1 ? this.axes[1].count - 1 - row : row;
    return at;
  }

  index([i, j, k]) {
    return (i * this.axes[1].count + j) * this.axes[2].count + k;
  }

  // The depth (km) of the ground or the seabed over a sample, or undefined.
  boundary(name, [i, j]) {
    return this.boundaries[name]?.[i * this.axes[1].count + j];
  }

  isAbove(name, at) {
    return position(this.axes[2], at[2]) < this.boundary(name, at);
  }

  level(field, at) {
    const frame = field.levels.length > this.size ? this.part("iteration").value : 0;
    return field.levels[frame * this.size + this.index(at)];
  }

  box(canvas) {
    const width = canvas.clientWidth - MARGIN.left - MARGIN.right;
    return { x: MARGIN.left, y: MARGIN.top, width, height: canvas.clientHeight - MARGIN.top - MARGIN.bottom };
  }

  draw() {
    const [axis, slice] = [this.axes[this.fixed], this.part("slice")];
    slice.max = axis.count - 1;
    slice.value = this.through[this.fixed];
    this.part("place").value = `${axis.label}: ${position(axis, slice.value).toFixed(2)}`;
    this.part("number").value = this.iterations[this.part("iteration").value];
    for (const field of this.fields) this.drawField(field);
  }

  drawField(field) {
    const { canvas } = field;
    const box = this.box(canvas);
    const [across, down] = this.shown.map((number) => this.axes[number]);
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    canvas.ariaLabel = `${field.title} in ${field.unit}, by ${across.label} and ${down.label}`;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle", fillStyle: "#1d2630" });
    const colour = (level) => field.colours.subarray(4 * level, 4 * level + 4);
    const veiling = field.veiled && this.part("veil").checked;
    const image = picture(across.count, down.count, (column, row) => {
      const at = this.sample(column, row);
      if (this.fixed === 2 && this.isAbove("surface", at)) return WHITE;
      const own = colour(this.level(field, at));
      if (!veiling || this.constrained[this.index(at)]) return own;
      const light = (own[0] + 2 * own[1] + own[2]) / 4;
      return [...Array(3).fill(light + VEIL * (GREY - light)), 255];
    });
    pen.drawImage(image, box.x, box.y, box.width, box.height);
    for (const name of Object.keys(this.boundaries)) {
      pen.save();
      pen.beginPath();
      pen.rect(box.x, box.y, box.width, box.height);
      pen.clip();
      pen.beginPath();
      pen.strokeStyle = LINES[name];
      if (this.fixed === 2) this.drawOutcrop(pen, box, name);
      else this.drawProfile(pen, box, name);
      pen.restore();
    }
    const bar = { ...box, x: box.x + box.width + 10, width: 12 };
    pen.drawImage(picture(1, 256, (_, row) => colour(255 - row)), bar.x, bar.y, bar.width, bar.height);
    for (const each of [box, bar]) pen.strokeRect(each.x, each.y, each.width, each.height);
    this.label(pen, field, box, bar);
  }

  // On a section: the line, and blank air above the ground.
  drawProfile(pen, box, name) {
    const { count } = this.axes[this.shown[0]];
    const [top, bottom] = edges(this.axes[2]);
    for (let column = -1; column <= count; column++) {
      const depth = this.boundary(name, this.sample(Math.min(Math.max(column, 0), count - 1), 0));
      pen.lineTo(box.x + ((column + 0.5) / count) * box.width, box.y + ((depth - top) / (bottom - top)) * box.height);
    }
    if (name === "surface") {
      pen.lineTo(box.x + 2 * box.width, box.y - box.height);
      pen.lineTo(box.x - box.width, box.y - box.height);
      pen.fillStyle = "white";
      pen.fill();
    }
    pen.stroke();
  }

  // On a map: the edges between samples above and below it.
  drawOutcrop(pen, box, name) {
    const [columns, rows] = this.shown.map((number) => this.axes[number].count);
    const above = (column, row) => this.isAbove(name, this.sample(column, row));
    const corner = (column, row) => [box.x + (column / columns) * box.width, box.y + (row / rows) * box.height];
    for (let row = 0; row < rows; row++)
      for (let column = 0; column < columns; column++)
        for (const [left, up] of [[1, 0], [0, 1]]) {
          if (column < left || row < up || above(column, row) === above(column - left, row - up)) continue;
          pen.moveTo(...corner(column, row));
          pen.lineTo(...corner(column + up, row + left));
        }
    pen.stroke();
  }

  label(pen, field, box, bar) {
    const [across, down] = this.shown.map((number) => this.axes[number]);
    const write = (text, x, y, textAlign) => Object.assign(pen, { textAlign }).fillText(text, x, y);
    const upright = (text, x) => {
      pen.save();
      pen.translate(x, box.y + box.height / 2);
      pen.rotate(-Math.PI / 2);
      write(text, 0, 0, "center");
      pen.restore();
    };
    const scale = ([first, last], mark, most = MOST_TICKS) => {
      for (const value of ticks(Math.min(first, last), Math.max(first, last), most))
        mark(value, (value - first) / (last - first));
    };
    const bottom = box.y + box.height;
    scale(edges(across), (value, share) => {
      pen.fillRect(box.x + share * box.width, bottom, 1, 4);
      write(value, box.x + share * box.width, bottom + 13, "center");
    }, Math.min(MOST_TICKS, box.width / TICK_ROOM));
    scale(this.fixed === 2 ? edges(down).reverse() : edges(down), (value, share) => {
      pen.fillRect(box.x - 4, box.y + share * box.height, 4, 1);
      write(value, box.x - 7, box.y + share * box.height, "right");
    });
    scale([field.high, field.low], (value, share) => write(value, bar.x + 17, box.y + share * box.height, "left"));
    write(across.label, box.x + box.width / 2, bottom + 30, "center");
    upright(down.label, 8);
    upright(field.unit, bar.x + 62);
    pen.font = "bold 13px system-ui, sans-serif";
    write(field.title, box.x + box.width / 2, 12, "center");
  }

  readOut(canvas, event) {
    const box = this.box(canvas);
    const shares = [(event.offsetX - box.x) / box.width, (event.offsetY - box.y) / box.height];
    if (shares.some((share) => share < 0 || share >= 1)) return;
    const at = this.sample(...this.shown.map((number, i) => Math.floor(shares[i] * this.axes[number].count)));
    const place = this.shown.map((n) => `${this.axes[n].label} ${position(this.axes[n], at[n]).toFixed(2)}`);
    const values = this.fields.map((field) => {
      const level = this.level(field, at);
      const value = field.low + (level / 255) * (field.high - field.low);
      const beyond = level === 255 ? "≥ " : level === 0 && field.low < 0 ? "≤ " : "";
      return `${field.title} ${beyond}${Number(value.toPrecision(3))} ${field.unit}`;
    });
    this.part("reading").value = [...place, ...(this.isAbove("surface", at) ? ["above the ground"] : values)].join(" · ");
  }
}

for (const root of document.querySelectorAll(".viewer")) {
  (async () => {
    const data = JSON.parse(root.querySelector("script").textContent);
    data.constrained = await unpack(data.constrained);
    for (const field of data.fields)
      for (const name of ["colours", "levels"]) field[name] = await unpack(field[name]);
    root.hidden = false;
    new Viewer(root, data);
    // The still picture stays open where scripts cannot run.
    root.nextElementSibling.open = false;
  })();
}
