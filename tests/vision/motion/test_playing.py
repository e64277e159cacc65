import numpy as np
import pytest
from skimage.feature import graycomatrix, graycoprops
from sklearn.svm import SVC

from seesep.config import preset_config
from seesep.datasets.common.play_labels import heard_playing
from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.errors import InputError
from seesep.vision.motion import playing_features as features_module
from seesep.vision.motion.playing import PlayingClassifier, PlayingSettings, shipped_classifier
from seesep.vision.motion.playing_features import (
    FEATURES,
    STEP_S,
    cooccurrence_statistics,
    frame_features,
    playing_features,
)

SETTINGS = PlayingSettings.parse(preset_config("pitch_streams", "paper")["playing"])


def performer(label="cello", duration_s=6.0, **looks):
    example = stage_ensemble([label], duration_s, 0, rest_share=0.4, **looks).example(16_000)
    truth = example.players[0]
    steps_s = np.arange(round(duration_s / STEP_S)) * STEP_S
    playing = np.interp(steps_s, truth.playing.times_s, truth.playing.values) > 0.5
    return example.scene, [truth.box], playing


def test_cooccurrence_statistics_are_scikit_images():
    grey = np.sort(np.random.default_rng(0).integers(0, 8, (20, 30)), axis=1)
    matrix = graycomatrix(grey.astype(np.uint8), [1], [0], 8, symmetric=True, normed=True)
    names = ("ASM", "correlation", "contrast", "homogeneity")
    theirs = [graycoprops(matrix, name).item() for name in names]
    np.testing.assert_allclose(cooccurrence_statistics(grey, 8), theirs)


def test_only_high_motion_pixels_make_the_features():
    velocity = np.full((10, 10, 2), 0.5)
    assert frame_features(velocity).tolist() == [0] * FEATURES
    velocity[0, 0], velocity[0, 1] = (3, 4), (9, 12)
    wanted = [6, 9, 3, 8, 16, 4, 10, 25, 5, 0.2, 0.6, 0.8, 0.8, 0.6, 25, 0]
    np.testing.assert_allclose(frame_features(velocity)[:16], wanted, atol=1e-9)


def test_plain_arrays_decide_as_scikit_learn_does():
    features = np.random.default_rng(0).normal(3, 2, (FEATURES, 200))
    playing = features[0] * features[1] > 9
    fitted = PlayingClassifier.fit([features], [playing], SETTINGS, seed=0)
    standard = (features.T - features.mean(1)) / features.std(1)
    theirs = SVC().fit(standard, playing).decision_function(standard)
    ours = PlayingClassifier.from_arrays(fitted.arrays()).margins(features)
    np.testing.assert_allclose(ours, theirs, atol=0.01)
    with pytest.raises(InputError, match="no rest"):
        PlayingClassifier.fit([features], [playing | True], SETTINGS, seed=0)
    with pytest.raises(ValueError, match="shapes"):
        PlayingClassifier.from_arrays(fitted.arrays() | {"scale": np.ones(3)})


@pytest.mark.parametrize(("height_px", "fps"), [(112, 12.0), (256, 30.0)])
def test_the_shipped_classifier_sees_rests_at_other_sizes_and_frame_rates(height_px, fps):
    scene, boxes, playing = performer(height_px=height_px, fps=fps)
    seen = shipped_classifier().margins(playing_features(scene, boxes))[0] > 0
    assert playing.mean() < 0.75
    assert (seen == playing).mean() > 0.85


def test_a_long_video_that_is_read_twice_gives_the_same_features(monkeypatch):
    def features():
        return playing_features(*performer(duration_s=1.0, height_px=64, fps=10)[:2])

    kept = features()
    monkeypatch.setattr(features_module, "_KEPT_PLAYER_S", 0)
    assert kept.any()
    np.testing.assert_array_equal(features(), kept)


def test_labels_come_from_a_solos_own_sound():
    scene, _, playing = performer()
    assert (heard_playing(scene.audio)[::4] == playing).mean() > 0.93
    unpitched, _, playing = performer("shaker")
    assert (heard_playing(unpitched.audio)[::4] == playing).mean() > 0.85
