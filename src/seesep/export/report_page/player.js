// Keeps one media element per stem, and the picture, on one clock.
// Web Audio would be sample-exact, but on a page opened from disk it is given only silence.

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

class Player {
  static FOLLOW_MS = 100;
  static PATIENCE_MS = 4000;
  static ADRIFT_S = 0.02;
  static BACK_S = 0.005;

  constructor(sounds, video, duration, onChange) {
    Object.assign(this, { sounds, video, duration, onChange });
    this.playing = false; // what the listener asked for
    this.running = false; // whether the elements have been started
    this.settled = true; // whether they all stand at `position`
    this.position = 0;
    this.turn = 0;
    setInterval(() => this.running && this.follow(), Player.FOLLOW_MS);
  }

  get elements() {
    return [...this.sounds, this.video].filter((element) => element && !element.error);
  }

  // The clock is a sound that is being heard, so that corrections fall on the others.
  get leader() {
    const working = this.sounds.filter((sound) => !sound.error);
    return working.find((sound) => !sound.muted) ?? working[0];
  }

  get time() {
    return (this.running ? this.leader?.currentTime : undefined) ?? this.position;
  }

  play() {
    if (this.playing || !this.leader) return;
    this.playing = true;
    if (this.position >= this.duration - 0.01) this.seek(0);
    else if (this.settled) this.start(); // within the click, which Safari insists on
    this.onChange();
  }

  pause() {
    this.playing = false;
    this.seek(this.time);
  }

  // Everything stops, finds its place and starts again together.
  async seek(time) {
    const turn = ++this.turn;
    this.position = clamp(time, 0, this.duration);
    this.running = this.settled = false;
    if (this.position >= this.duration) this.playing = false;
    this.onChange();
    await Promise.all(this.elements.map((element) => this.place(element)));
    if (turn !== this.turn) return;
    this.settled = true;
    if (this.playing) this.start();
  }

  place(element) {
    return new Promise((resolve) => {
      element.pause();
      element.playbackRate = 1;
      element.onseeked = resolve;
      element.currentTime = this.position;
      setTimeout(resolve, element.readyState ? Player.PATIENCE_MS : 0);
    });
  }

  start() {
    this.running = true;
    for (const element of this.elements) this.resume(element);
  }

  resume(element) {
    if (this.time >= element.duration - 0.01) return; // playing an ended element rewinds it
    element.play().catch((error) => {
      if (error.name === "NotAllowedError" && element !== this.video) this.pause();
    });
  }

  follow() {
    const leader = this.leader;
    if (!leader || leader.ended) return this.seek(this.duration);
    if (leader.paused) return this.pause(); // by a media key, or by the system
    if (leader.playbackRate !== 1) leader.playbackRate = 1;
    for (const element of this.elements) {
      if (element !== leader && !element.seeking) this.correct(element, leader.currentTime);
    }
  }

  // A small drift is made up by speed: a jump would click, and take time of its own.
  correct(element, time) {
    const unseen = element === this.video && document.hidden;
    if (unseen || element.ended || time >= element.duration) return;
    if (element.paused) this.resume(element);
    const drift = element.currentTime - time;
    const [jump, bend] = element.muted ? [1, 0.5] : [0.3, 0.06];
    const allowed = element.playbackRate === 1 ? Player.ADRIFT_S : Player.BACK_S;
    if (Math.abs(drift) > jump) element.currentTime = time;
    else element.playbackRate = Math.abs(drift) > allowed ? 1 - clamp(2 * drift, -bend, bend) : 1;
  }
}
