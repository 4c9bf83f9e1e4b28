//! The speed-ups as bars on a logarithmic scale, in SVG.

use super::Speedup;

const ROW: usize = 30;
/// Where a bar of no speed-up ends.
const ORIGIN: f64 = 420.0;
const PIXELS_A_DECADE: f64 = 130.0;

pub(super) fn draw(speedups: &[Speedup]) -> String {
    let bar = |(row, Speedup { work, factor }): (usize, &Speedup)| {
        let (top, length) = (ROW * (row + 1) + 6, factor.log10() * PIXELS_A_DECADE);
        let (baseline, label) = (top + 15, ORIGIN + length.max(0.0) + 6.0);
        format!(
            "<text x='10' y='{baseline}'>{work}</text>\n<rect x='{:.0}' y='{top}' width='{:.0}' height='20' fill='#2a6f97'/>\n\
             <text x='{label:.0}' y='{baseline}'>{factor:.1}x</text>\n",
            ORIGIN + length.min(0.0),
            length.abs(),
        )
    };
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='820' height='{}' font-family='sans-serif' font-size='14'>\n\
         <rect width='100%' height='100%' fill='white'/>\n\
         <text x='10' y='22' font-weight='bold'>How many times faster qel is (logarithmic scale)</text>\n{}</svg>\n",
        ROW * (speedups.len() + 1) + 10,
        speedups.iter().enumerate().map(bar).collect::<String>(),
    )
}
