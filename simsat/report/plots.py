"""Each plot, as a function that returns a matplotlib Figure. See docs/reference/report.md."""

from simsat.report.figures.fit_plot import plot_fit
from simsat.report.figures.ground import plot_ground_tracks, plot_terminals
from simsat.report.figures.link_plot import plot_link
from simsat.report.figures.lsp import plot_lsp
from simsat.report.figures.multipath import plot_delay_profile, plot_doppler_spectrum
from simsat.report.figures.route import plot_route
from simsat.report.figures.sky_plot import plot_sky
from simsat.report.figures.study_tables import plot_comparison, plot_coverage
from simsat.report.figures.timeline_plot import plot_service, plot_timeline

__all__ = [
    "plot_comparison",
    "plot_coverage",
    "plot_delay_profile",
    "plot_doppler_spectrum",
    "plot_fit",
    "plot_ground_tracks",
    "plot_link",
    "plot_lsp",
    "plot_route",
    "plot_service",
    "plot_sky",
    "plot_terminals",
    "plot_timeline",
]
