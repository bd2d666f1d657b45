// Plays a recording by its frames' own times, and skips frames where it cannot keep up.
import {addressOf, ask, newView, pause, request} from "./agent.js";
import {button, faint, failure, fill, make, sizeText} from "./parts.js";

const SPEEDS = [.25, .5, 1, 2, 4, 16];
const LOOK_EVERY = 2000; // for new frames; each look is a read in the audit log
const secondsText = microseconds => `${(microseconds / 1e6).toFixed(2)} s`;

class Player {
  canvas = make("canvas.screen.frames", {role: "img", ariaLabel: "The frame"});
  toggle = button("Play", () => this.playing ? this.start(async () => {}) : this.play(), {id: "play"});
  slider = make("input", {type: "range", min: 0, value: 0, ariaLabel: "Frame", oninput: () => this.seek(this.slider.valueAsNumber)});
  speed = make("select", {ariaLabel: "Speed", onchange: () => this.playing && this.play()},
               SPEEDS.map(speed => make("option", {value: speed, selected: speed === 1}, `${speed}×`)));
  position = make("output.faint", {id: "position"});
  note = make("div");
  shown = {number: -1, time: 0};

  constructor(key, leaving) {
    this.view = {name: key, view: newView()};
    leaving.addEventListener("abort", () => this.task?.abort());
  }

  async refresh(signal) {
    this.recording = await ask("recording", this.view, signal);
    this.slider.max = Math.max(this.recording.frames - 1, 0);
  }

  async fetch(choice, signal) {
    const response = await request("frame", {...this.view, ...choice}, signal), bytes = await response.blob();
    const bitmap = bytes.type.startsWith("image/") ? await createImageBitmap(bytes).catch(() => null) : null;
    signal.throwIfAborted();
    return {number: Number(response.headers.get("Sheaf-Frame")), time: Number(response.headers.get("Sheaf-Time")), size: bytes.size, bitmap};
  }

  show(frame) {
    const {number, time, bitmap} = this.shown = frame, {frames, last, finished} = this.recording;
    Object.assign(this.canvas, {width: bitmap?.width ?? 1, height: bitmap?.height ?? 1});
    this.canvas.getContext("bitmaprenderer").transferFromImageBitmap(bitmap);
    fill(this.position, `frame ${number} of 0–${frames - 1}, ${secondsText(time)} of ${secondsText(last)}`, !finished && ", not finished");
    fill(this.note, !bitmap && faint("This frame is no JPEG or PNG image that can be shown. ",
                                     make("a", {href: addressOf("frame", {...this.view, number}), download: ""}, `Save its ${sizeText(frame.size)}`)));
  }

  // Ends what it was doing.
  async start(work, playing = false) {
    this.task?.abort();
    const {signal} = this.task = new AbortController();
    fill(this.toggle, (this.playing = playing) ? "Pause" : "Play");
    await work(signal).catch(error => signal.aborted || fill(this.note, failure(error)));
    if (!signal.aborted) {
      this.playing = this.seeking = false;
      fill(this.toggle, "Play");
    }
  }

  // One request at a time, however fast the slider moves.
  seek(number) {
    this.slider.value = number;
    if (this.seeking && this.seeking === this.task)
      return;
    const done = this.start(async signal => {
      while (this.recording.frames > 0 && this.shown.number !== this.slider.valueAsNumber)
        this.show(await this.fetch({number: this.slider.valueAsNumber}, signal));
    });
    this.seeking = this.task;
    return done;
  }

  // Whether there is a frame of that number, once the recording has it or has ended.
  async reaches(number, signal) {
    while (number >= this.recording.frames && !this.recording.finished) {
      await pause(LOOK_EVERY, signal);
      await this.refresh(signal);
    }
    return number < this.recording.frames;
  }

  play() {
    this.start(async signal => {
      if (this.recording.finished && this.shown.number === this.recording.frames - 1 && this.shown.number > 0)
        this.show(await this.fetch({number: 0}, signal));
      const rate = 1000 * this.speed.value;
      let began = performance.now() - this.shown.time / rate;
      for (let next; ; this.slider.value = this.shown.number) {
        const waits = (next = this.shown.number + 1) >= this.recording.frames;
        if (!await this.reaches(next, signal))
          return;
        if (waits)
          began = performance.now() - this.shown.time / rate;
        const frame = await this.fetch({number: next, time: Math.max(Math.round((performance.now() - began) * rate), 0)}, signal);
        await pause(Math.min(began + frame.time / rate - performance.now(), 2 ** 31 - 1), signal);
        this.show(frame);
      }
    }, true);
  }
}

export async function framePlayer(key, signal) {
  const player = new Player(key, signal), step = by => () => player.seek(player.slider.valueAsNumber + by);
  await player.refresh(signal);
  fill(player.position, "no frames");
  await player.seek(0);
  return [player.canvas,
          make("div.row", {}, player.toggle, button("‹", step(-1), {ariaLabel: "The frame before"}),
               button("›", step(1), {ariaLabel: "The next frame"}), player.speed, player.slider, player.position),
          player.note];
}
