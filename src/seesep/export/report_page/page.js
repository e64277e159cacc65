// The mixer, the transport and the keyboard.

const byId = (id) => document.getElementById(id);
const { duration, lanes, remix, again } = JSON.parse(byId("data").textContent);
const [mixture, ...stems] = lanes;
const sources = stems.slice(0, -1);
const video = document.querySelector("video");
const SKIP_S = 5;

for (const lane of lanes) {
  lane.row = byId(lane.key);
  lane.audio = lane.row.querySelector("audio");
}
const player = new Player(lanes.map((lane) => lane.audio), video, duration, showPlayback);
const timeline = new Timeline(byId("timeline"), lanes, duration, (time) => player.seek(time));
const stage = video && new Stage(byId("stage"), sources, pick);
const drawing = again && new BoxDrawing(byId("stage"), again.size, showBoxes, mayDraw);
let nextFrame;

function showPlayback() {
  const { time, playing } = player;
  const decimals = duration < 60 ? 1 : 0;
  const clock = `${formatTime(time, decimals)} / ${formatTime(duration, decimals)}`;
  byId("clock").textContent = clock;
  byId("position").value = time;
  byId("position").setAttribute("aria-valuetext", clock);
  byId("play").classList.toggle("playing", playing);
  byId("play").setAttribute("aria-label", playing ? "Pause" : "Play");
  timeline.showTime(time);
  stage?.showPlaces(time);
  stage?.showLevels(time / duration, playing);
  cancelAnimationFrame(nextFrame);
  if (playing) nextFrame = requestAnimationFrame(showPlayback);
}

function mix() {
  const soloing = stems.some((lane) => lane.solo);
  for (const lane of stems) lane.gain = lane.mute || (soloing && !lane.solo) ? 0 : lane.volume ** 2;
  // All stems at full volume are the original. It is played in their place, as the few
  // milliseconds between elements would colour their sum.
  const whole = stems.every((lane) => lane.gain === 1);
  const original = whole && !mixture.audio.error;
  mixture.audio.muted = !original;
  mixture.row.classList.toggle("silenced", !whole);
  for (const lane of stems) {
    lane.audio.muted = original || !lane.gain;
    lane.audio.volume = lane.volume ** 2;
    lane.row.classList.toggle("silenced", !lane.gain);
    lane.row.querySelector(".solo").setAttribute("aria-pressed", lane.solo);
    lane.row.querySelector(".mute").setAttribute("aria-pressed", lane.mute);
    lane.row.querySelector(".volume").value = 100 * lane.volume;
  }
  const heard = stems.filter((lane) => lane.gain).map((lane) => lane.title);
  const what = heard.length === stems.length ? "everything" : heard.join(", ") || "nothing";
  byId("hearing").textContent = byId("hearing").title = `Hearing ${what}`;
  showRemix(whole);
  stage?.showMix();
  timeline.drawPitches();
}

function showRemix(unchanged) {
  const flags = stems.filter((lane) => lane.gain !== 1).map((lane) => {
    const name = lane.key.replace("source_", "");
    return lane.gain ? `--gain ${name}=${(20 * Math.log10(lane.gain)).toFixed(1)}` : `--mute ${name}`;
  });
  byId("remix").hidden = unchanged || stems.every((lane) => !lane.gain);
  byId("remix").querySelector("code").textContent = [remix[0], ...flags, remix[1]].join(" ");
}

// `--box` means a place in the shot with the most players, so that shot is shown first.
function mayDraw() {
  const fewer = stage.playersAt(player.time) < stage.playersAt(again.time);
  byId("other-shot").hidden = !fewer;
  if (fewer) player.seek(again.time);
  return !fewer;
}

function showBoxes(boxes) {
  byId("again").hidden = !boxes.length;
  const flags = boxes.map((box) => `--box ${box}`);
  byId("again").querySelector("code").textContent = [again.before, ...flags, again.after].join(" ");
}

// The text is selected too, for browsers that keep the clipboard from a page on disk.
function copyCommand(event) {
  const code = event.target.previousElementSibling;
  getSelection().selectAllChildren(code);
  navigator.clipboard?.writeText(code.textContent).catch(() => document.execCommand("copy"));
}

function hearAll() {
  for (const lane of stems) Object.assign(lane, { solo: false, mute: false, volume: 1 });
  mix();
}

// Hear only `picked`. Picking them again, or nobody, ends the solo.
function pick(picked, adding) {
  const alone = stems.every((lane) => lane.solo === (lane === picked));
  for (const lane of stems) {
    if (lane === picked) lane.solo = adding ? !lane.solo : !alone;
    else if (!adding) lane.solo = false;
  }
  if (picked?.solo) {
    picked.mute = false;
    picked.volume ||= 1;
  }
  mix();
  if (picked?.solo) player.play();
}

function togglePlay() {
  if (player.playing) player.pause();
  else player.play();
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  // By position, so that Shift and layouts such as AZERTY make no difference.
  const digit = event.code.match(/^Digit(\d)$/)?.[1] ?? event.key.match(/^\d$/)?.[0];
  const ownKeys = event.target.matches("button") ? [" "] : [];
  if (event.target.matches(".volume")) ownKeys.push("ArrowLeft", "ArrowRight", "Home");
  const skip = (seconds) => () => player.seek(player.time + seconds);
  const actions = {
    " ": togglePlay,
    k: togglePlay,
    ArrowLeft: skip(-SKIP_S),
    ArrowRight: skip(SKIP_S),
    Home: () => player.seek(0),
    "+": () => timeline.zoom(2, player.time),
    "=": () => timeline.zoom(2, player.time),
    "-": () => timeline.zoom(0.5, player.time),
  };
  if (ownKeys.includes(event.key)) return;
  if (digit === "0") hearAll();
  else if (digit && sources[digit - 1]) pick(sources[digit - 1], event.shiftKey);
  else if (Object.hasOwn(actions, event.key)) actions[event.key]();
  else return;
  event.preventDefault();
}

function showTrouble() {
  const lost = lanes.filter((lane) => lane.audio.error).map((lane) => lane.sound);
  const lines = [];
  if (lost.length) lines.push(`Cannot play ${lost.join(", ")}. Keep this page with the rest of its folder.`);
  if (video?.error) lines.push("This browser cannot play the picture, so a still stands in for it.");
  if (video) video.hidden = Boolean(video.error);
  byId("trouble").textContent = lines.join(" ");
  byId("trouble").hidden = !lines.length;
}

for (const lane of stems) {
  for (const flag of ["solo", "mute"]) {
    lane.row.querySelector(`.${flag}`).onclick = () => {
      lane[flag] = !lane[flag];
      if (lane[flag]) lane[flag === "solo" ? "mute" : "solo"] = false;
      mix();
    };
  }
  lane.row.querySelector(".volume").oninput = (event) => {
    lane.volume = event.target.value / 100;
    mix();
  };
}
for (const button of document.querySelectorAll(".command code + button")) button.onclick = copyCommand;
byId("clear-boxes")?.addEventListener("click", () => drawing.clear());
byId("play").onclick = togglePlay;
byId("position").oninput = (event) => player.seek(event.target.valueAsNumber);
byId("everything").onclick = hearAll;
byId("zoom-in").onclick = () => timeline.zoom(2, player.time);
byId("zoom-out").onclick = () => timeline.zoom(0.5, player.time);
byId("heat-maps")?.addEventListener("click", (event) => {
  event.target.setAttribute("aria-pressed", !byId("stage").classList.toggle("cold"));
});
document.addEventListener("keydown", onKey);
// A clicked button gives up the focus, so that Space still plays and pauses afterwards.
document.addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());
for (const element of document.querySelectorAll("audio, video")) {
  element.onerror = () => {
    showTrouble();
    mix();
  };
}

hearAll();
showPlayback();
showTrouble();
