import numpy as np
import pytest
from PIL import Image

from skyseg_daemon.errors import InputError
from skyseg_daemon.study.labels import Labels, Legend

TWO, THREE = np.array([[0, 1, 1], [0, 0, 1]]), np.array([[0, 1, 1], [2, 0, 1]])
BLACK, WHITE, GREY, RED, BLUE = (0, 0, 0), (255, 255, 255), (128, 128, 128), (128, 0, 0), (0, 0, 255)


def drawn(*values, dtype=np.uint8):
    """A picture in which clear, cloud and perhaps ignored pixels have these values."""
    return Image.fromarray(np.array(values, dtype)[TWO if len(values) == 2 else THREE])


def with_palette(colours):
    image = drawn(*colours)
    image.putpalette([part for index in range(256) for part in colours.get(index, (9, 9, 9))])
    return image


def read(folder, image, **legend):
    image.save(folder / "a.png")
    return Labels([folder], Legend(**legend)).take("a", (2, 3))


@pytest.mark.parametrize(
    ("image", "legend", "classes"),
    [
        (drawn(0, 1), {}, TWO),
        (drawn(0, 255), {}, TWO),
        (drawn(False, True, dtype=bool), {}, TWO),
        (drawn(0, 1, dtype=np.uint16), {}, TWO),
        (drawn(0, 65535, 128 * 257, dtype=np.uint16), {}, THREE),
        (drawn(0, 255, 128, dtype=np.uint16), {}, THREE),
        (drawn(0, 255, 128), {}, THREE),
        (drawn(0, 255, 127).convert("LA"), {}, THREE),
        (drawn(0, 1, 255), {"ignore": "255"}, THREE),
        (drawn(0, 1, 2), {"ignore": "2"}, THREE),
        (drawn(1, 2, 0), {"clear": "1", "cloud": "2", "ignore": "0"}, THREE),
        (drawn(255, 0), {"clear": "255", "cloud": "0"}, TWO),
        (drawn(BLACK, WHITE, GREY), {}, THREE),
        (drawn(BLACK, (1, 1, 1)), {}, TWO),
        (drawn(BLACK, RED).convert("RGBA"), {}, TWO),
        (drawn(BLUE, WHITE, BLACK), {"clear": "#0000ff", "ignore": "#000000"}, THREE),
        (drawn((7, 7, 7, 0), (*RED, 255)), {"clear": "transparent"}, TWO),
        (with_palette({0: BLACK, 1: RED}), {}, TWO),
        (with_palette({0: BLUE, 1: WHITE}), {}, TWO),
        (with_palette({2: BLACK, 0: WHITE, 1: GREY}), {}, THREE),
        (with_palette({0: BLACK, 1: RED, 255: (224, 224, 192)}), {"ignore": "255"}, THREE),
    ],
)
def test_masks_are_read_as_people_draw_them(tmp_path, image, legend, classes):
    np.testing.assert_array_equal(read(tmp_path, image, **legend), np.array([0, 255, 128])[classes])


@pytest.mark.parametrize(
    ("image", "legend", "cause"),
    [
        (drawn(0, 1, 255), {}, "holds 1, 255: say what"),
        (drawn(0, 60), {}, "holds 60"),
        (drawn(BLUE, WHITE), {}, "#0000ff"),
        (drawn((0, 0, 0, 0), (*WHITE, 255)), {}, "transparent"),
        (drawn(0, 255), {"cloud": "1"}, "holds 255"),
        (Image.new("L", (2, 3)), {}, "is 2×3, and its frame 3×2"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, image, legend, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, image, **legend)


def test_a_smoothed_or_damaged_picture_is_refused(tmp_path):
    Image.linear_gradient("L").save(tmp_path / "soft.png")
    (tmp_path / "cut.png").write_bytes((tmp_path / "soft.png").read_bytes()[:60])
    labels = Labels([tmp_path], Legend())
    for name, cause in ("soft", "256 values"), ("cut", "cannot read"):
        with pytest.raises(InputError, match=cause):
            labels.take(name, (256, 256))


def test_labels_are_found_by_their_frames_names(tmp_path, caplog):
    drawn(0, 1).save(tmp_path / "1ir_mask.PNG")
    drawn(0, 255).save(tmp_path / "2IR.png")
    (tmp_path / "._2IR.png").write_text("macOS leaves these")
    labels = Labels([tmp_path], Legend())
    assert [labels.take(name, (2, 3)) is not None for name in ("1IR", "2IR", "3IR")] == [True, True, False]
    assert "--ignore 255" in caplog.text
    drawn(0, 1).save(tmp_path / "1IR.png")
    with pytest.raises(InputError, match="the same frame"):
        Labels([tmp_path], Legend())
