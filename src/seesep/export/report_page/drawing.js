// Boxes that the user drags on the picture, for a new separation.

class BoxDrawing {
  static LEAST_PX = 8; // a shorter drag on the screen is a click

  // `size` is that of the picture in pixels. `onChange(boxes)` gets `[x, y, w, h]` in these.
  // `mayDraw()` is asked when a drag begins.
  constructor(element, size, onChange, mayDraw) {
    Object.assign(this, { element, size, onChange, mayDraw, drawn: [], drag: null, dragged: false });
    element.addEventListener("pointerdown", (event) => {
      this.dragged = false;
      if (event.button === 0) this.drag = { start: event, frame: null };
    });
    document.addEventListener("pointermove", (event) => this.drag && this.move(event));
    document.addEventListener("pointerup", (event) => this.drag && this.finish(event));
    document.addEventListener("pointercancel", () => {
      this.drag?.frame?.remove();
      this.drag = null;
    });
    // The click that ends a drag must not pick a player.
    element.addEventListener("click", (event) => event.detail && this.dragged && event.stopImmediatePropagation(), true);
    element.addEventListener("dragstart", (event) => event.preventDefault());
  }

  move(event) {
    const { start } = this.drag;
    const far = ["clientX", "clientY"].every((axis) => Math.abs(event[axis] - start[axis]) >= BoxDrawing.LEAST_PX);
    if (!far && !this.drag.frame) return;
    this.dragged = true;
    if (!this.drag.frame && !this.mayDraw()) {
      this.drag = null;
      return;
    }
    this.drag.frame ??= this.element.appendChild(Object.assign(document.createElement("div"), { className: "drawn" }));
    const sides = this.between(start, event).map((side, at) => `${(100 * side) / this.size[at % 2]}%`);
    ["left", "top", "width", "height"].forEach((name, at) => (this.drag.frame.style[name] = sides[at]));
  }

  finish(event) {
    const { start, frame } = this.drag;
    this.drag = null;
    const box = this.between(start, event);
    if (!frame || !box[2] || !box[3]) return frame?.remove();
    frame.textContent = this.drawn.push({ frame, box });
    this.onChange(this.drawn.map((one) => one.box));
  }

  clear() {
    for (const { frame } of this.drawn.splice(0)) frame.remove();
    this.onChange([]);
  }

  between(...events) {
    const { left, top, width, height } = this.element.getBoundingClientRect();
    const [xs, ys] = [
      events.map((event) => (event.clientX - left) / width),
      events.map((event) => (event.clientY - top) / height),
    ].map((shares, axis) => shares.map((share) => Math.round(clamp(share, 0, 1) * this.size[axis])));
    return [Math.min(...xs), Math.min(...ys), Math.abs(xs[0] - xs[1]), Math.abs(ys[0] - ys[1])];
  }
}
