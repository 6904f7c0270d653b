"""What the plots of fits and derivatives share."""

import io
import warnings

from matplotlib.figure import Figure

INK = "#1c2630"


def as_png(figure: Figure) -> bytes:
    png = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(png, format="png")
    return png.getvalue()
