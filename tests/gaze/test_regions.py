import numpy as np
import pytest
from matplotlib.path import Path as Outline
from PIL import Image

from rtdecode._utils.errors import UserError
from rtdecode.data import Marker
from rtdecode.gaze.options import load_gaze_settings
from rtdecode.gaze.recordings import ended_events, track
from rtdecode.gaze.region_files import read_regions
from rtdecode.gaze.regions import Region, region_at
from rtdecode.gaze.settings import GazeSettings
from rtdecode.gaze.viewing import Viewings
from tests.support.gaze import gaze_recording, looking

LEFT, RIGHT = (0, 0, 512, 768), (512, 0, 1024, 768)


def fixations(markers, **settings):
    """Fixations begin at 0, then just after each half second: right, left, right..."""
    saccades = [(0.5 * n, 0.04, 5 if n % 2 else -5, 0) for n in range(1, 6)]
    recording = gaze_recording(*looking(saccades, 3), [Marker(*marker) for marker in markers])
    update = track(recording, GazeSettings(**settings))
    return [event for event in ended_events(update) if event.event == "fixation"], update.markers


def test_a_polygon_holds_what_matplotlib_says():
    rng = np.random.default_rng(0)
    corners, points = rng.uniform(0, 100, (9, 2)), rng.uniform(0, 100, (500, 2))
    region = Region(name="a", polygon=tuple(map(tuple, corners)))
    assert [region.contains(*p) for p in points] == Outline(corners).contains_points(
        points
    ).tolist()


def test_ranks_restart_with_each_stimulus_and_regions_follow_it():
    regions = (
        Region(name="face", stimulus="S 1", rectangle=LEFT),
        Region(name="face", stimulus="pic*.png", rectangle=RIGHT),
    )
    events, markers = fixations([(0.2, "1"), (0.8, "key"), (1.8, "pic7.png")], regions=regions)
    assert [e.rank for e in events] == [None, 1, 2, 3, 1, 2]
    assert [e.region for e in events] == [None, "outside", "face", "outside", "outside", "face"]
    texts = [marker.text for marker in markers if marker.time == events[4].onset]
    assert texts == ["fixation", "first-fixation", "fixation:pic7.png", "region:outside"]


@pytest.mark.parametrize(
    ("markers", "settings", "ranks"),
    [
        ([(0.2, "a"), (0.7, "0"), (1.2, "b")], {}, [1, 2, 1, 2, 3]),
        ([(0.2, "a"), (1.2, "b")], {"trial_start": ("a",)}, [1, 2, 3, 4, 5]),
        ([(0.2, "a")], {"trial_duration": 1.0}, [1, 2, None, None, None]),
        ([(0.2, "TRIALID 1"), (0.7, "x"), (1.7, "TRIAL_RESULT 0")], {}, [1, 2, 3, None, None]),
    ],
)
def test_what_begins_and_ends_a_trial(markers, settings, ranks):
    assert [event.rank for event in fixations(markers, **settings)[0][1:]] == ranks


def test_an_image_message_inside_an_eyelink_trial_brings_its_regions():
    regions = (Region(name="face", stimulus="*a.png*", rectangle=RIGHT),)
    markers = [(0.1, "TRIALID 1"), (0.2, "!V IMGLOAD FILL a.png"), (1.2, "TRIALID 2")]
    assert [e.region for e in fixations(markers, regions=regions)[0][1:4]] == [
        "face",
        "outside",
        None,
    ]


def test_masks_are_read_by_colour_brightness_and_transparency(tmp_path):
    pixels = np.zeros((40, 60, 3), np.uint8)
    pixels[5:10, 20:30], pixels[30:, :10] = (255, 0, 0), (0, 0, 255)
    Image.fromarray(pixels).save(tmp_path / "m.png")
    Image.fromarray(np.dstack([0 * pixels, pixels[..., 2]])).save(tmp_path / "clear.png")
    (tmp_path / "r.toml").write_text(
        '[[region]]\nname = "red"\nmask = "m.png"\ncolour = "#ff0000"\norigin = [100, 200]\n'
        '[[region]]\nname = "opaque"\nmask = "clear.png"\n'
        '[[region]]\nname = "bright"\nmask = "m.png"\n'
    )
    regions = read_regions(tmp_path / "r.toml")
    points = [(120, 205), (129.9, 209.9), (130, 205), (3, 35), (25, 7), (-1, 35)]
    names = ["red", "red", "outside", "opaque", "bright", "outside"]
    assert [region_at(regions, *point) for point in points] == names


def test_a_spreadsheets_table_of_rectangles(tmp_path):
    text = "Stimulus;Region;Left;Top;Right;Bottom\r\n12;œil;1,5;2;30;40\r\n;all;0;0;9;9\r\n"
    (tmp_path / "r.csv").write_text(text, encoding="utf-16")
    first, second = read_regions(tmp_path / "r.csv")
    assert (first.stimulus, first.name, first.rectangle) == ("12", "œil", (1.5, 2, 30, 40))
    assert second.stimulus == "*"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("rectangle = [100, 100, 50, 50]", "left, top, right, bottom"),
        ("polygon = [[0, 0], [1, 1]]", "3 corners"),
        ("", "one of rectangle"),
        ('mask = "absent.png"', "Cannot read the mask"),
        ("rectangel = [0, 0, 1, 1]", "Did you mean 'rectangle'"),
    ],
)
def test_bad_regions_are_explained(tmp_path, body, message):
    (tmp_path / "r.toml").write_text(f'[[region]]\nname = "a"\n{body}\n')
    with pytest.raises(UserError, match=message):
        read_regions(tmp_path / "r.toml")


def test_settings_lie_over_a_base_and_find_regions_beside_their_file(tmp_path):
    (tmp_path / "r.csv").write_text("region,left,top,right,bottom\na,0,0,1,1\n")
    (tmp_path / "g.toml").write_text('[gaze]\nvelocity = 40\nregions = "r.csv"\n')
    base = GazeSettings(trial_start=("go",), velocity=20.0)
    settings = load_gaze_settings(tmp_path / "g.toml", ["motion=0.2"], base=base)
    assert (settings.velocity, settings.motion, settings.trial_start) == (40, 0.2, ("go",))
    assert [region.name for region in load_gaze_settings(base=settings).regions] == ["a"]


def test_trial_patterns_keep_case_and_treat_only_the_star_as_special():
    viewings = Viewings(GazeSettings(trial_start=("Face?*",)))
    for time, text in enumerate(["face?1", "Faces1", "Face?1"]):
        viewings.mark(time, text)
    assert [viewings.at(time) is not None for time in range(3)] == [False, False, True]


def test_gaze_keys_above_the_gaze_table_are_named(tmp_path, caplog):
    (path := tmp_path / "g.toml").write_text('base = "gaze"\nmotion = 1\n[gaze]\nvelocity = 40\n')
    assert load_gaze_settings(path).velocity == 40
    assert "not used: motion." in caplog.text


@pytest.mark.parametrize(
    ("last", "names", "warning"),
    [
        ("Total,30,10,70,90", "a b", "was left out"),
        ("Average,15,5,35,45", "a b", "was left out"),
        ("Gesamt,30,10,70,90", "a b Gesamt", "Delete it if"),
        ("Total,0,0,1024,768", "a b Total", ""),
    ],
)
def test_a_row_of_totals_is_no_region_in_silence(tmp_path, caplog, last, names, warning):
    text = f"region,left,top,right,bottom\na,0,0,20,40\nb,30,10,50,50\n{last}\n"
    (tmp_path / "r.csv").write_text(text)
    assert [region.name for region in read_regions(tmp_path / "r.csv")] == names.split()
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


@pytest.mark.parametrize(("top", "n_warnings"), [("0", 1), ("0.500", 0)])
def test_what_may_be_thousands_among_whole_pixels_is_named(tmp_path, caplog, top, n_warnings):
    (tmp_path / "r.csv").write_text(f"region;left;top;right;bottom\nsky;0;{top};1.920;90\n")
    assert read_regions(tmp_path / "r.csv")[0].rectangle[2] == 1.92
    assert caplog.text.count("line 2: 1.920 was read as a decimal") == n_warnings
