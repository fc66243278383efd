"""Inline SVG for reports and pages: no script, no style attribute, no id, so any page can hold any number.

Text takes the page's colour and font. The scalp map scales as a picture. The others fill the width and have
a fixed height, so that their text keeps its size on a phone: do not give them `height: auto`.
"""

from restwave_shared.charts.explanation import explanation_chart
from restwave_shared.charts.scalp import scalp_map
from restwave_shared.charts.spectrum import spectrum_chart
from restwave_shared.charts.timeline import duration_text
from restwave_shared.charts.windows import quality_chart, score_chart

__all__ = [
    "duration_text",
    "explanation_chart",
    "quality_chart",
    "scalp_map",
    "score_chart",
    "spectrum_chart",
]
