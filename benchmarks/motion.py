"""Measures the motion cues: counting players, flagging cuts, the multicut, and time and memory."""

import argparse
import resource
import time
from pathlib import Path

import cv2
import numpy as np

from seesep.datasets.folder import video_files
from seesep.datasets.synthesis.stage.instruments import INSTRUMENTS
from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.media import Audio, Collage, Video, open_video
from seesep.media.video import Pictures
from seesep.scene import Scene
from seesep.vision.motion.cues import motion_clusters, players
from seesep.vision.motion.multicut import contract_edges, cut_cost, multicut
from seesep.vision.scan.flow import dense_flow

EXCERPT_S = 4.0


def scene_of(video: Video, duration_s: float, **known) -> Scene:
    return Scene(Audio(100, 1, round(100 * min(duration_s, video.duration_s))), video, **known)


def in_memory(video: Video, height: int, duration_s: float) -> Video:
    pictures = [frame.pixels for frame in video.frames(0, duration_s, height=height)]
    return Pictures(pictures.__getitem__, len(pictures), video.fps)


def report_players(title: str, cases: list) -> None:
    counted = placed = 0
    for video, truth in cases:
        counted += len(players(scene_of(video, EXCERPT_S))) == len(truth)
        told = players(scene_of(video, EXCERPT_S, source_count=len(truth)))
        placed += all(any(box.contains(*found.centre) for found in told) for box in truth)
    print(f"{title}: {len(cases)} scenes, count right {counted}, all placed when told {placed}")


def report_cuts(clips: list[Video]) -> None:
    def cuts(pictures):
        frames = enumerate(cv2.resize(pixels, (240, 180)) for pixels in pictures)
        return [flow.cut for flow in dense_flow(frames)]

    shots = [[frame.pixels for frame in clip.frames(0, 2, gray=True)] for clip in clips]
    between, within = cuts(shot[-1] for shot in shots), [cut for s in shots for cut in cuts(s)]
    print(f"cuts: {sum(between)} of {len(between)} found, {sum(within)} false in {len(within)}")


def report_multicut(rng: np.random.Generator, nodes: int = 8, graphs: int = 500) -> None:
    every = [[0]]
    for _ in range(nodes - 1):
        every = [[*labels, label] for labels in every for label in range(max(labels) + 2)]
    cuts = np.array([np.not_equal.outer(labels, labels).ravel() for labels in every], float)
    optimal = np.zeros(2, int)
    for _ in range(graphs):
        costs = np.triu(rng.normal(size=(nodes, nodes)), 1)
        costs += costs.T
        found = [cut_cost(costs, solve(costs)) for solve in (contract_edges, multicut)]
        optimal += np.isclose(found, (cuts @ costs.ravel()).min() / 2)
    print(f"multicut: of {graphs} graphs, optimal {optimal[0]} greedy, {optimal[1]} refined")


def report_time(path: Path, duration_s: float) -> None:
    scene = scene_of(open_video(path), duration_s, source_count=2)
    for cue in (players, motion_clusters):
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        cue(scene)
        print(
            f"{cue.__name__}, {scene.duration_s:.0f} s: {time.perf_counter() - wall_s:.1f} s wall, "
            f"{time.process_time() - cpu_s:.1f} s CPU, "
            f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} MB"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clips", type=Path, help="a folder of videos with one player each")
    parser.add_argument("--duet", type=Path, help="a video of two players, to time")
    parser.add_argument("--seconds", type=float, nargs="+", default=[15, 60])
    parser.add_argument("--scenes", type=int, default=15)
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()
    cv2.setNumThreads(args.threads)
    for duration_s in args.seconds if args.duet else ():
        report_time(args.duet, duration_s)
    if not args.clips:
        return
    rng = np.random.default_rng(0)
    clips = [in_memory(open_video(path), 180, EXCERPT_S) for path in video_files(args.clips)]
    for count in (1, 2, 3):
        drawn = [rng.permutation(len(clips))[:count] for _ in range(args.scenes)]
        groups = np.arange(len(clips))[:, None] if count == 1 else drawn
        rows = [Collage([clips[at] for at in group], height=180) for group in groups]
        report_players(f"real clips, {count} side by side", [(row, row.boxes) for row in rows])
    stages = [
        stage_ensemble(rng.choice(list(INSTRUMENTS), 1 + at % 5).tolist(), EXCERPT_S, 100 + at)
        for at in range(args.scenes)
    ]
    report_players("rendered, 1 to 5 on a stage", [(stage.video, stage.boxes) for stage in stages])
    report_cuts(clips)
    report_multicut(rng)


if __name__ == "__main__":
    main()
