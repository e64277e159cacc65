// The picture, with a button on each player and their heat maps.

class Stage {
  static HOT = 50; // the heat, of 100, from which a click picks a source

  // `onPick(lane, adding)` gets no lane for a click on nobody.
  constructor(element, lanes, onPick) {
    this.marks = [...element.querySelectorAll("[data-lane]")].map((mark) => ({
      mark,
      lane: lanes.find((lane) => lane.key === mark.dataset.lane),
    }));
    this.players = this.marks.filter(({ mark }) => mark.matches(".player"));
    for (const { mark, lane } of this.marks) {
      if (mark.matches(".heat")) Stage.paint(mark, lane);
    }
    element.addEventListener("click", (event) => {
      const pressed = this.players.find(({ mark }) => mark.contains(event.target));
      const { left, top, width, height } = element.getBoundingClientRect();
      const [x, y] = [(event.clientX - left) / width, (event.clientY - top) / height];
      onPick(pressed?.lane ?? Stage.hottest(lanes, x, y), event.shiftKey);
    });
  }

  static paint(canvas, { heat, colour }) {
    [canvas.width, canvas.height] = [heat[0].length, heat.length];
    const pen = canvas.getContext("2d");
    pen.fillStyle = colour;
    heat.forEach((row, y) =>
      row.forEach((value, x) => {
        pen.globalAlpha = (value / 100) ** 2;
        pen.fillRect(x, y, 1, 1);
      }),
    );
  }

  static hottest(lanes, x, y) {
    const heatOf = ({ heat }) => (heat ? valueAt(valueAt(heat, y), x) : 0);
    return lanes.filter((lane) => heatOf(lane) >= Stage.HOT).sort((a, b) => heatOf(b) - heatOf(a))[0];
  }

  showMix() {
    for (const { mark, lane } of this.marks) mark.classList.toggle("silenced", !lane.gain);
    for (const { mark, lane } of this.players) mark.setAttribute("aria-pressed", lane.solo);
  }

  static boxAt({ times, boxes }, time) {
    let [low, high] = [0, times.length];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if (times[middle] <= time) low = middle;
      else high = middle;
    }
    return boxes[low];
  }

  // Each box follows its player, and is hidden while they are out of view.
  showPlaces(time) {
    for (const { mark, lane } of this.players.filter(({ lane }) => lane.track)) {
      const box = Stage.boxAt(lane.track, time);
      mark.hidden = !box;
      if (!box) continue;
      ["left", "top", "width", "height"].forEach((name, at) => (mark.style[name] = `${100 * box[at]}%`));
      mark.style.zIndex = Math.floor(1001 - 1000 * box[2] * box[3]); // a small box stays clickable
    }
  }

  playersAt(time) {
    return this.players.filter(({ lane }) => !lane.track || Stage.boxAt(lane.track, time)).length;
  }

  // Each player glows with the loudness of their sound.
  showLevels(share, playing) {
    for (const { mark, lane } of this.players) {
      mark.style.setProperty("--level", playing ? (valueAt(lane.level, share) / 100) ** 2 : 0);
    }
  }
}

function valueAt(values, share) {
  return values[clamp(Math.floor(share * values.length), 0, values.length - 1)];
}
