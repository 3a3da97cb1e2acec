import pytest

from kdiffuse import InputError
from kdiffuse.scenario.diameters import diameters_in


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fiber,diameter (um)\n1,8\n2,12\nMean,10\nSD,2.8\n", "line 4: 'Mean' is no fiber's row"),
        ("diameter (px)\n8\n12\n", "no unit of length"),
        ("diameter_pixels\n8\n12\n", "no unit of length"),
    ],
)
def test_numbers_that_are_no_diameters_are_refused(text, message, tmp_path):
    (path := tmp_path / "d.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        diameters_in(path, "fiber.0.diameters")
