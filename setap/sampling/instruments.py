"""What the burst phase needs beyond a product's layers: the chirp rate and the azimuth time bias."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from setap.errors import MissingInputError
from setap.inputs.discovery import discover
from setap.inputs.instrument import stated_bias_s, tabulated_bias_s
from setap.inputs.kinds import InputKind
from setap.inputs.slc.identity import SLC_NAME
from setap.inputs.slc.images import find_images
from setap.messages import printable
from setap.model.times import TimeSpan
from setap.product.read.burst import ProductBurst


@dataclass(frozen=True)
class Instrument:
    """The radar in one swath of one acquisition. ESA's and older products record none of the last three."""

    source: str
    mission: str
    swath: str
    polarisation: str
    span: TimeSpan
    chirp_rate_hz_s: float | None
    aux_ins: str | None
    recorded_bias_s: float | None = None

    @classmethod
    def of(cls, burst: ProductBurst) -> "Instrument":
        return cls(
            burst.slc_name,
            burst.slc_name[:3],
            burst.swath,
            burst.reference_polarisation,
            burst.span,
            *(burst.attribute(name) for name in ("chirpRate", "auxInsName", "azimuthTimeBias")),
        )

    @property
    def bias_s(self) -> float | None:
        """The azimuth time bias, if the product or setap's table states it."""
        if self.recorded_bias_s is not None:
            return self.recorded_bias_s
        return tabulated_bias_s(self.mission, self.aux_ins)


@dataclass(frozen=True)
class InstrumentSources:
    """The SLCs and AUX_INS products that the user has named. They are read when they are first needed."""

    paths: Sequence[Path] = ()

    def chirp_rate_and_bias(self, recorded: Instrument) -> tuple[float, float]:
        """Return the chirp rate in Hz/s, and the azimuth time bias in seconds."""
        known = recorded
        if recorded.chirp_rate_hz_s is None or not (recorded.aux_ins or recorded.bias_s is not None):
            known = self._with_slc(recorded)
        if known.chirp_rate_hz_s is None:
            raise MissingInputError(
                f"its product does not record the chirp rate of {known.swath}, which burst-phase needs",
                "name this SLC, or a folder of SLCs, with --slc; annotations and manifests are sufficient",
                subject=known.source,
            )
        bias_s = self._stated_bias_s(known.aux_ins, known.swath, known.polarisation)
        if bias_s is None and (bias_s := known.bias_s) is None:
            raise _unknown_bias(known)
        return known.chirp_rate_hz_s, bias_s

    def _with_slc(self, recorded: Instrument) -> Instrument:
        """Two processings of one acquisition may differ in their AUX_INS, so the product's own is first."""
        fitting = [
            one
            for one in self._annotated
            if (one.mission, one.swath) == (recorded.mission, recorded.swath)
            and one.span.overlaps(recorded.span)
        ]
        if not fitting:
            return recorded
        slc = max(fitting, key=lambda one: (one.source == recorded.source, bool(one.aux_ins)))
        return dataclasses.replace(
            recorded, chirp_rate_hz_s=slc.chirp_rate_hz_s, aux_ins=recorded.aux_ins or slc.aux_ins
        )

    @functools.cached_property
    def _stated_bias_s(self) -> Callable[[str | None, str, str], float | None]:
        """Every burst of every date asks, and each answer would parse the AUX_INS again."""
        return functools.cache(functools.partial(stated_bias_s, discover(self.paths)[InputKind.INSTRUMENT]))

    @functools.cached_property
    def _annotated(self) -> list[Instrument]:
        instruments = []
        for path in (one for named in self.paths for one in _slcs_in(named)):
            if not discover([path])[InputKind.ANNOTATION] and path.name != "manifest.safe":
                continue
            for image in find_images([path]):
                swath, piece = image.swath, image.slice.slice
                channel = swath.mission, swath.name, swath.polarisation
                instruments.append(
                    Instrument(piece.name, *channel, swath.span, swath.chirp_rate_hz_s, piece.aux_ins)
                )
        return instruments


def _slcs_in(path: Path) -> Iterator[Path]:
    """A series has more SLCs than are read at once, so those in a folder are taken one by one."""
    found = []
    for folder, folders, files in os.walk(path) if not SLC_NAME.search(path.name) else ():
        found += [Path(folder, name) for name in (*folders, *files) if SLC_NAME.match(name)]
        folders[:] = [name for name in folders if not SLC_NAME.match(name)]
    yield from sorted(found) or [path]


def _unknown_bias(instrument: Instrument) -> MissingInputError:
    if instrument.aux_ins is None:
        return MissingInputError(
            "neither its product nor a manifest names its AUX_INS, which has the azimuth time bias",
            "name the SLC, with its manifest.safe, with --slc",
            subject=instrument.source,
        )
    return MissingInputError(
        f"was focused with {printable(instrument.aux_ins)}, whose azimuth time bias setap does not know",
        "download that product from ESA's SAR Mission Performance Cluster, and name its zip or SAFE folder "
        "with --slc",
        subject=instrument.source,
    )
