"""Mean planes in the Earth-fixed frame, and first-order estimates of slots' positions on them."""

import math
from typing import NamedTuple

import numpy as np

from rephase_services.arrays import FloatArray, IntArray, SingleArray
from rephase_services.visibility.planes import MeanAngles, Perturbations


class Circles(NamedTuple):
    """In single precision: (plane, row), but (plane,) for the inclination.

    The node is Earth-fixed. `phase_rad`, from -pi to pi, is that of the slot at phase 0.
    """

    node_cos: SingleArray
    node_sin: SingleArray
    phase_rad: SingleArray
    tilt_cos: SingleArray
    tilt_sin: SingleArray

    @classmethod
    def of(cls, angles: MeanAngles, sidereal_rad: FloatArray) -> "Circles":
        node_rad, tilt_rad = reduced_rad(angles.node_rad - sidereal_rad), angles.inclination_rad
        return cls(
            np.cos(node_rad),
            np.sin(node_rad),
            reduced_rad(angles.arg_latitude_rad),
            np.cos(tilt_rad).astype(np.float32),
            np.sin(tilt_rad).astype(np.float32),
        )

    def at(self, rows: IntArray) -> "Circles":
        node_cos, node_sin, phase_rad = (table.take(rows, axis=1) for table in self[:3])
        return Circles(node_cos, node_sin, phase_rad, self.tilt_cos, self.tilt_sin)

    def pick(self, plane: IntArray, row: IntArray) -> "Circles":
        """With every array in the shape of the indices."""
        line = plane * self.phase_rad.shape[1] + row
        node_cos, node_sin, phase_rad = (table.take(line) for table in self[:3])
        return Circles(
            node_cos, node_sin, phase_rad, self.tilt_cos.take(plane), self.tilt_sin.take(plane)
        )

    def normals(self) -> SingleArray:
        """(3, plane, row)."""
        normal = np.empty((3, *self.node_cos.shape), np.float32)
        np.multiply(self.node_sin, self.tilt_sin[:, None], out=normal[0])
        np.multiply(self.node_cos, -self.tilt_sin[:, None], out=normal[1])
        normal[2] = self.tilt_cos[:, None]
        return normal

    def axes(self) -> SingleArray:
        """(3, ..., 3), for picked circles: unit vectors to phases 0 and 90, and the normal."""
        cosine, sine = np.cos(self.phase_rad), np.sin(self.phase_rad)
        zero = np.zeros_like(sine)
        parts = (cosine, sine, zero), (-sine, cosine, zero), (zero, zero, zero + 1)
        return np.moveaxis(np.array([self.earth_fixed(*axis) for axis in parts]), 1, -1)

    def earth_fixed(
        self, to_node: SingleArray, beyond: SingleArray, across: SingleArray
    ) -> SingleArray:
        """(3, ...), for picked circles, from parts to the node, 90 degrees on and across."""
        level = beyond * self.tilt_cos - across * self.tilt_sin
        return np.array(
            [
                to_node * self.node_cos - level * self.node_sin,
                to_node * self.node_sin + level * self.node_cos,
                beyond * self.tilt_sin + across * self.tilt_cos,
            ]
        )


def estimates_km(
    circles: Circles, terms: Perturbations, plane: IntArray, row: IntArray, phase_rad: FloatArray
) -> SingleArray:
    """(3, ...): Earth-fixed, and within `terms.error_km` of SGP4. The arguments broadcast.

    These are SGP4's periodic terms, to first order in the eccentricity and in J2.
    """
    circle = circles.pick(plane, row)
    elapsed_s = terms.elapsed_s.take(row)
    mean_rad = circle.phase_rad + phase_rad.astype(np.float32)
    perigee_rad = terms.perigee_rad.take(plane) + terms.perigee_rate_rad_s.take(plane) * elapsed_s
    anomaly_rad = mean_rad - reduced_rad(perigee_rad)
    axis_km = terms.axis_km.take(plane) + terms.axis_rate_km_s.take(plane) * elapsed_s
    axis_km, eccentricity = axis_km.astype(np.float32), terms.eccentricity.take(plane)
    cosine, sine, tilt_sin = np.cos(mean_rad), np.sin(mean_rad), circle.tilt_sin
    j2_term, j3_term = terms.j2_km2 / (axis_km * axis_km), terms.j3_km / axis_km * tilt_sin
    ripple = j2_term * tilt_sin * tilt_sin
    radius_km = axis_km * (
        1
        - (eccentricity * np.cos(anomaly_rad) + j3_term * sine)
        + (ripple * (5 - sine * sine) - 3 * j2_term)
    )
    lead_rad = 2 * (eccentricity * np.sin(anomaly_rad) - j3_term * cosine)
    true_rad = mean_rad + (lead_rad + 0.5 * ripple * sine * cosine)
    across_rad = (-1.5 * j2_term * circle.tilt_cos * tilt_sin * sine).astype(np.float32, copy=False)
    direction = circle.earth_fixed(np.cos(true_rad), np.sin(true_rad), across_rad)
    direction *= radius_km
    return direction


def reduced_rad(angle_rad: FloatArray) -> SingleArray:
    """From -pi to pi, where single precision is fine enough."""
    revolutions = angle_rad * (1 / math.tau)
    revolutions -= np.rint(revolutions)
    return revolutions.astype(np.float32) * np.float32(math.tau)
