// Spectrograms, activity and pitch over one window of time, which can be zoomed and moved.

function formatTime(seconds, decimals = 0) {
  const ticks = 10 ** decimals;
  const time = Math.floor(seconds * ticks + 1e-6) / ticks;
  const [hours, minutes] = [Math.floor(time / 3600), Math.floor(time / 60) % 60];
  const rest = (time % 60).toFixed(decimals).padStart(decimals ? 3 + decimals : 2, "0");
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

class Timeline {
  static STEPS_S = [0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600];
  static STRIP_PX = 14;
  static FAINT = "#9aa5b8";
  static LINE = "#2e3543";

  constructor(element, lanes, duration, onSeek) {
    Object.assign(this, { element, lanes, duration, start: 0, span: duration });
    this.shortest = Math.min(duration, Math.max(1, (100 * duration) / lanes[0].level.length));
    this.playhead = element.querySelector("#playhead");
    for (const lane of lanes) {
      lane.image = new Image();
      lane.image.onload = () => this.drawLane(lane);
      lane.image.src = lane.spectrogram;
    }
    for (const canvas of element.querySelectorAll("canvas")) {
      const timeOf = (event) => this.start + (this.span * event.offsetX) / canvas.clientWidth;
      canvas.onpointerdown = (event) => {
        if (event.button) return;
        canvas.setPointerCapture(event.pointerId);
        onSeek(timeOf(event));
      };
      canvas.onpointermove = (event) => {
        if (!canvas.hasPointerCapture(event.pointerId)) return;
        onSeek(clamp(timeOf(event), this.start, this.start + this.span));
      };
      canvas.onwheel = (event) => {
        if (event.ctrlKey) this.zoom(event.deltaY < 0 ? 1.25 : 0.8, timeOf(event));
        else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
          this.moveTo(this.start + (this.span * event.deltaX) / canvas.clientWidth);
        } else return;
        event.preventDefault();
      };
    }
    new ResizeObserver(() => this.draw()).observe(element);
  }

  zoom(factor, around) {
    const share = clamp((around - this.start) / this.span, 0, 1);
    this.span = clamp(this.span / factor, this.shortest, this.duration);
    this.moveTo(around - share * this.span);
  }

  moveTo(start) {
    this.start = clamp(start, 0, this.duration - this.span);
    this.draw();
  }

  // Turns the page when the playhead leaves the window.
  showTime(time) {
    this.time = clamp(time, 0, this.duration);
    const outside = this.time < this.start || this.time > this.start + this.span + 1e-6;
    if (outside) this.moveTo(this.time - 0.05 * this.span);
    else this.placePlayhead();
  }

  placePlayhead() {
    this.playhead.style.left = `${(100 * ((this.time ?? 0) - this.start)) / this.span}%`;
  }

  draw() {
    this.drawRuler();
    for (const lane of this.lanes) this.drawLane(lane);
    this.drawPitches();
    this.placePlayhead();
  }

  // A cleared canvas that is sharp on this screen and is drawn on in CSS pixels.
  static prepare(canvas) {
    const { clientWidth: width, clientHeight: height } = canvas;
    [canvas.width, canvas.height] = [width, height].map((side) => side * devicePixelRatio);
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = `11px ${getComputedStyle(canvas).fontFamily}`;
    pen.imageSmoothingQuality = "high";
    return { pen, width, height };
  }

  // Calls `visit(value, x, width)` for each point of a curve that is in the window.
  each(values, width, visit) {
    const step = this.duration / values.length;
    const last = Math.min(Math.ceil((this.start + this.span) / step), values.length);
    for (let at = Math.floor(this.start / step); at < last; at++) {
      visit(values[at], ((at * step - this.start) / this.span) * width, (step / this.span) * width);
    }
  }

  drawRuler() {
    const { pen, width, height } = Timeline.prepare(this.element.querySelector("#ruler"));
    const step = Timeline.STEPS_S.find((one) => (one / this.span) * width >= 70) ?? 7200;
    const decimals = step < 0.1 ? 2 : step < 1 ? 1 : 0;
    pen.fillStyle = Timeline.FAINT;
    for (let at = Math.ceil(this.start / step); at * step < this.start + this.span; at++) {
      const x = Math.round(((at * step - this.start) / this.span) * width);
      pen.fillRect(x, height - 8, 1, 8);
      if (x < width - 44) pen.fillText(formatTime(at * step, decimals), x + 5, height - 9);
    }
  }

  drawLane(lane) {
    const { pen, width, height } = Timeline.prepare(lane.row.querySelector("canvas"));
    const { naturalWidth: columns, naturalHeight: rows } = lane.image;
    if (columns) {
      const [left, span] = [this.start, this.span].map((time) => (time / this.duration) * columns);
      pen.drawImage(lane.image, left, 0, span, rows, 0, 0, width, height - Timeline.STRIP_PX);
    }
    pen.beginPath();
    pen.moveTo(0, height);
    this.each(lane.activity ?? lane.level, width, (value, x, step) => {
      const y = height - (value / 100) * (Timeline.STRIP_PX - 4);
      pen.lineTo(x, y);
      pen.lineTo(x + step, y);
    });
    pen.lineTo(width, height);
    pen.fillStyle = lane.colour;
    pen.globalAlpha = 0.8;
    pen.fill();
  }

  drawPitches() {
    const canvas = this.element.querySelector("#pitches");
    if (!canvas) return;
    const { pen, width, height } = Timeline.prepare(canvas);
    const pitched = this.lanes.filter((lane) => lane.pitch);
    this.range ??= Timeline.pitchRange(pitched);
    const [low, high] = this.range;
    const yOf = (tenths) => height * (1 - (tenths - low) / (high - low));
    const octaves = [];
    for (let c = 120 * Math.ceil(low / 120); c < high; c += 120) octaves.push(c);
    pen.fillStyle = Timeline.LINE;
    for (const c of octaves) pen.fillRect(0, Math.round(yOf(c)), width, 1);
    for (const lane of pitched) {
      pen.fillStyle = lane.colour;
      pen.globalAlpha = lane.gain ? 1 : 0.55;
      this.each(lane.pitch, width, (tenths, x, step) => {
        if (tenths) pen.fillRect(x, yOf(tenths) - 1.5, step + 0.5, 3);
      });
    }
    pen.globalAlpha = 1;
    pen.fillStyle = Timeline.FAINT;
    for (const c of octaves) pen.fillText(`C${c / 120 - 1}`, 5, Math.max(yOf(c) - 3, 10));
  }

  // In tenths of a semitone, and over an octave wide, so that a C is always there to read by.
  static pitchRange(lanes) {
    const notes = lanes.flatMap((lane) => lane.pitch).filter(Boolean);
    const low = notes.reduce((a, b) => Math.min(a, b), 1270);
    const high = notes.reduce((a, b) => Math.max(a, b), 0);
    const margin = Math.max(30, (140 - (high - low)) / 2);
    return [low - margin, high + margin];
  }
}
