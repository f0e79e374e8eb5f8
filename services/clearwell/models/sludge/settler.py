"""Secondary settlers: an ideal one, and Takács's layered one. Nothing reacts in either.

See Takács, Patry and Nolasco (1991), "A dynamic model of the clarification-thickening process",
doi:10.1016/0043-1354(91)90066-Y.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from clearwell.models.sludge.kinetics import Named, Parameter, positive

_AREA, _HEIGHT = (0.01, 1e7), (0.05, 50)

# The settling constants of BSM1.
TAKACS = (
    Parameter("area", 1500.0, "m2", "surface area", _AREA),
    Parameter("height", 4.0, "m", "depth of water", _HEIGHT),
    Parameter("v0", 474.0, "m/d", "settling velocity in Vesilind's law", (50, 1000)),
    Parameter("v0_max", 250.0, "m/d", "fastest settling", (50, 600)),
    Parameter("r_h", 5.76e-4, "m3/g", "hindered settling constant", (1e-4, 2e-3)),
    Parameter("r_p", 2.86e-3, "m3/g", "flocculant settling constant", (1e-3, 3e-2)),
    Parameter("f_ns", 2.28e-3, "-", "share of the feed's solids that never settles", (0, 0.1)),
    Parameter("X_t", 3000.0, "g/m3", "solids above which a layer hinders the next", (500, 1e4)),
)
IDEAL = (Parameter("f_ns", 0.0, "-", "share of the feed's solids that never settles", (0, 0.1)),)

# The published switch at X_t is a jump, on which any solver with error control can stall. It is
# spread over this share of X_t.
_SWITCH_WIDTH = 1e-3
_TIE = 1e-9
_TRACE = 1e-6  # g/m3


class Flows(NamedTuple):
    """The flows out of a settler, in m3/d."""

    effluent: Array
    underflow: Array


def advection(layers: Array, feed: Array, flows: Flows, feed_layer: int, p: Named) -> Array:
    """Return the rate of change by bulk flow, in g/(m3 d), of `layers` down the last axis."""
    index = np.arange(layers.shape[-1])
    below = jnp.concatenate([layers[..., 1:], layers[..., -1:]], axis=-1)
    above = jnp.concatenate([layers[..., :1], layers[..., :-1]], axis=-1)
    source = jnp.where(index < feed_layer, below, above)
    source = jnp.where(index == feed_layer, feed[..., None], source)
    flow = flows.effluent * (index <= feed_layer) + flows.underflow * (index >= feed_layer)
    return jnp.asarray((source - layers) * (flow * (len(index) / (p.area * p.height))))


def settling(
    solids: Array, feed: Array, feed_layer: int, p: Named, monotone: bool | Array
) -> Array:
    """Return the solids that settle into each layer and out of the last, in g/(m3 d) of a layer.

    The velocity is Takács's double exponential, and the flux between two layers is the smaller of
    their own. At a steady state several layers are equal, which puts them on the kink of that
    minimum, where Newton's method flounders. `monotone` takes the larger flux where a layer is
    thicker than the one below. That changes nothing in a profile that thickens downward, and
    removes the kink.
    """
    settleable = solids - p.f_ns * feed
    velocity = p.v0 * (jnp.exp(-p.r_h * settleable) - jnp.exp(-p.r_p * settleable))
    gravity_flux = jnp.minimum(positive(velocity), p.v0_max) * solids
    upper, lower = gravity_flux[:-1], gravity_flux[1:]
    # On a tie the upper layer's flux is used. That is the side on which a disturbance dies away, so
    # it is the one whose derivative gives true gradients.
    inverted = monotone & (solids[:-1] > solids[1:])
    hindered = jnp.where(inverted, lower > upper * (1 + _TIE), lower < upper * (1 - _TIE))
    thick = jnp.clip((solids[1:] / p.X_t - 1) / _SWITCH_WIDTH + 0.5, 0, 1)
    hindrance = jnp.where(np.arange(len(upper)) >= feed_layer, 1.0, thick)
    flux = jnp.pad(upper + jnp.where(hindered, hindrance * (lower - upper), 0.0), 1)
    return jnp.asarray(flux * (len(solids) / p.height))


def make_up(
    sludges: Array,
    strengths: Array,
    solids: Array,
    sunk: Array,
    flows: Flows,
    feed_layer: int,
    p: Named,
) -> Array:
    """Return the rate of change of the make-up of each layer's solids, in g/(m3 d).

    A make-up is held as a sludge that has it, whose TSS is its `strength`, and not as shares. At a
    steady state every layer then has the feed's own numbers. `sludges`, `strengths` and `solids`
    have the layers along their last axis, and then the feed. `sunk` is what `settling` returns.
    """
    index = np.arange(len(solids) - 1)
    above = np.maximum(index - 1, 0)
    upstream = np.where(index < feed_layer, index + 1, np.where(index == feed_layer, -1, above))
    flow = flows.effluent * (index <= feed_layer) + flows.underflow * (index >= feed_layer)
    carried = solids[upstream] * flow * (len(index) / (p.area * p.height))
    # An empty layer takes the make-up of what enters it at once, which no solver could follow.
    fastest = spectral_radius(flows, len(index), p) / 2

    def mixing(source: NDArray[np.int64], entering: Array) -> Array:
        # With the ratio of strengths, the shares mix in proportion to the solids that have them.
        held = (positive(solids[:-1]) + _TRACE) * (strengths[source] + _TRACE)
        rate = jnp.minimum(positive(entering) * (strengths[:-1] + _TRACE) / held, fastest)
        return (sludges[:, source] - sludges[:, :-1]) * rate

    return mixing(upstream, carried) + mixing(above, sunk[:-1])


def spectral_radius(flows: Flows, layers: int, p: Named) -> Array:
    """Return an upper estimate of the spectral radius of the settler's Jacobian, in 1/d."""
    # The flux curve is at its steepest a little before the velocity is at its highest.
    steepest = 1.5 * jnp.minimum(p.v0_max, p.v0)
    return jnp.asarray(2 * (steepest + sum(flows) / p.area) * layers / p.height)
