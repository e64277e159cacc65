import numpy as np
import pytest
import torch
from scipy.io import savemat

from seesep.errors import InputError, SeesepWarning
from seesep.media.motion_files import motion_excerpt, read_motion
from seesep.media.motion_track import MotionTrack

TIMES, VELOCITY, ANGLES = [0, 0.5, 1], [1.5, -2.25, 3], [-20, 0.5, 21]
PLAIN = "time_s,bow_velocity,inclination\n0,1.5,-20\n0.5,-2.25,0.5\n1,3,21\n"


def written(folder, text, name="bow.csv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def is_the_bow(track):
    found = track.times_s.tolist(), track.velocity.tolist(), track.inclination.tolist()
    return found == (TIMES, [VELOCITY], ANGLES)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-16"),
        ("Take,a,Capture Rate,120\nPlayback speed,1\n\n" + PLAIN, "utf-8"),
        (PLAIN.replace("\n", ",cluster 2,fps\n", 1), "utf-8"),
        ("Frame Rate,100,Time,12:00,Speed,1,Angle,2\n" + PLAIN, "utf-8"),
        ("Bow speed, take 3\n\n" + PLAIN, "utf-8"),
        (
            "Angle\tFrame\tSpeed (cm/s)\tTime (ms)\n"
            "-20\t1\t1.5\t0\n.5\t2\t-2.25\t500\n21\t3\t3\t1e3",
            "utf-8",
        ),
        ("t,level,vel,incl\nms,dB,cm/s,deg\n0,9,1.5,-20\n500,9,-2.25,.5\n1000,9,3,21", "utf-8"),
        ("fps,velocity,inclination\n2,1.5,-20\n2,-2.25,.5\n2,3,21", "utf-8"),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    assert is_the_bow(read_motion(written(tmp_path, text, encoding=encoding)))


def test_an_empty_optional_column_is_no_error(tmp_path):
    track = read_motion(written(tmp_path, "time,speed,inclination\n,1,\n,2,\n"))
    assert (track.velocity.tolist(), track.times_s, track.inclination) == ([[1, 2]], None, None)


def test_thousands_and_totals(tmp_path):
    with pytest.warns(SeesepWarning, match="line 4 holds totals"):
        track = read_motion(written(tmp_path, 'frame,speed\n1,0.5\n2,"1,250"\nTotal,"1,250.5"\n'))
    assert track.velocity.tolist() == [[0.5, 1250]]


@pytest.mark.parametrize(
    "text", ["speed\n#DIV/0!\n2", "speed\nfast\n2\n3", "time,speed\nO,l\n1,2", "\n1.2x\n2\n3"]
)
def test_a_bad_first_row_is_not_taken_for_units_or_a_header(tmp_path, text):
    with pytest.raises(InputError, match="line 2"):
        read_motion(written(tmp_path, text))


def test_an_eep_descriptor_brings_its_own_players_inclination(tmp_path):
    header = "repovizz,framerate=2,minval=-9,maxval=9\n"
    written(tmp_path, header + "7,7,7,\n", "cello_bow_inclination.csv")
    angles = written(tmp_path, header + "-20,0.5,21,\n", "vln1_bow_inclination.csv")
    assert is_the_bow(read_motion(written(tmp_path, header + "1.5,-2.25,3,\n", "vln1_bow_vel.csv")))
    assert read_motion(written(tmp_path, header + "1,2,\n", "vla_bow_vel.csv")).inclination is None
    with pytest.raises(InputError, match="give the velocity"):
        read_motion(angles)


def test_named_arrays(tmp_path):
    named = {"velocity": VELOCITY, "inclination": ANGLES}
    savemat(tmp_path / "flat.mat", {**named, "fps": 2, "note": "take 3"})
    savemat(tmp_path / "struct.mat", {"bow": {**named, "time": TIMES}})
    np.savez(tmp_path / "bow.npz", time=TIMES, **named)
    fields = np.rec.fromarrays([TIMES, VELOCITY, ANGLES], names="time,velocity,inclination")
    np.save(tmp_path / "bow.npy", fields)
    assert [is_the_bow(read_motion(path)) for path in tmp_path.iterdir()] == [True] * 4


def test_a_bare_array_is_spread_over_the_recording_either_way_round(tmp_path):
    speeds = np.arange(8.0).reshape(2, 4)
    np.save(tmp_path / "a.npy", speeds.T)
    savemat(tmp_path / "b.mat", {"vln1": speeds})
    for path in tmp_path.iterdir():
        assert read_motion(path).times_s is None
        track = read_motion(path, duration_s=8)
        assert (track.times_s.tolist(), track.velocity.tolist()) == ([1, 3, 5, 7], speeds.tolist())


def test_lost_markers_are_bridged_with_a_warning(tmp_path):
    with pytest.warns(SeesepWarning, match="2 of 4"):
        track = read_motion(written(tmp_path, "time,speed\n0,1\n1,NaN\n2,\n3,4"))
    assert track.velocity.tolist() == [[1, 2, 3, 4]]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", "0,1\n1,2", "no header"),
        ("a.csv", "time,force\n0,1", "no column is named velocity"),
        ("a.csv", "inclination\n1\n2", "no column is named velocity"),
        ("a.csv", "time,speed\n0,1\n0,2", "must rise"),
        ("a.csv", "time,speed\n0,1\n1,fast", "line 3"),
        ("a.csv", "time,speed\n0,1\n1,2,5", "line 3 has 3 values"),
        ("a.csv", "time,t,speed\n0,1,2", "could each be the time"),
        ("a.csv", "time,speed\n0,\n1,", "empty"),
        ("a.csv", "repovizz,framerate=0\n1,2", "framerate above 0"),
        ("a.npy", "not an array", "plain numbers"),
        ("a.mat", "not an array", "plain numbers"),
    ],
)
def test_bad_files_are_named_with_their_cause(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read_motion(written(tmp_path, text, name))


@pytest.mark.parametrize(
    "array", [np.array([{}]), np.zeros((2, 2, 2)), np.zeros(0), np.array(["a"])]
)
def test_pickles_and_odd_arrays_are_refused(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=r"a\.npy"):
        read_motion(tmp_path / "a.npy")


def test_an_excerpt_shifts_the_clock_and_must_be_covered():
    track = MotionTrack(torch.arange(10.0), torch.arange(10.0)[None])
    part = motion_excerpt(track, 4, 2, "bow.csv")
    assert (part.velocity[0] - part.times_s).unique().tolist() == [4]
    assert part.times_s[0] <= 0 and part.times_s[-1] >= 2
    with pytest.raises(InputError, match=r"bow\.csv.*0 to 9 s"):
        motion_excerpt(track, 5, 20, "bow.csv")
    with pytest.raises(InputError, match="no clock"):
        motion_excerpt(MotionTrack(None, track.velocity), 1, 2, "bow.npy")


def test_the_tutorials_cluster_velocities(shared_data):
    track = read_motion(shared_data / "urmp-two-violins" / "segvel_vln1.mat")
    assert track.velocity.shape == (7, 149)


def test_a_missing_first_value_keeps_its_frame(tmp_path):
    with pytest.warns(SeesepWarning, match="1 of 3"):
        assert read_motion(written(tmp_path, "NA\n1\n2")).velocity.tolist() == [[1, 1, 2]]
