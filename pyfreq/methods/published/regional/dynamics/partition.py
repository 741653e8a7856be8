"""Dividing an island into regions, by area or by coherency, and the stiffness between them."""

import numpy as np
from scipy.linalg import eigh, qr

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics.linear.nodal.assembly import Assembly
from pyfreq.errors import InputError


def coherent_groups(assembly: Assembly, count: int) -> Ints:
    """A group for each of the island's buses, by slow coherency; fewer than `count` if rotors are too few.

    Pivoted QR on the slowest mode shapes picks a reference rotor for each group, and each bus joins the
    reference that it moves with most.
    """
    count = min(count, assembly.rotors)
    shapes = eigh(
        assembly.stiffness_mw_rad, np.diag(assembly.inertia_mw_s_hz), subset_by_index=(0, count - 1)
    )[1]
    # Weighted, so that a light machine at the end of a long line does not lead a group.
    leaders = qr(shapes.T * assembly.inertia_mw_s_hz**0.25, mode="r", pivoting=True)[1][:count]
    return np.asarray((assembly.divider @ shapes @ np.linalg.inv(shapes[leaders])).argmax(axis=1))


def regional_stiffness_mw_hz_s(assembly: Assembly, region_of_bus: Ints) -> Floats:
    """The Laplacian of the ties between the regions' centres of inertia. Every region must hold a rotor.

    A transfer is spread over each region's rotors by inertia, so it also crosses the regions' own lines.
    With one bus in each region, this is 2 pi times the susceptance of the tie lines, the paper's (8).
    """
    count = int(region_of_bus.max()) + 1
    weights = np.equal.outer(region_of_bus[assembly.rotor_bus], np.arange(count)) * 1.0
    weights *= assembly.inertia_mw_s_hz[:, None]
    to_last = np.vstack([np.eye(count - 1), -np.ones((1, count - 1))])
    transfers = (weights / weights.sum(axis=0) @ to_last)[1:]
    compliance = transfers.T @ np.linalg.solve(assembly.stiffness_mw_rad[1:, 1:], transfers)
    if (np.linalg.eigvalsh(compliance) <= 0).any():
        raise InputError("negative reactances leave the regions with no synchronising power between them")
    return np.asarray(2 * np.pi * to_last @ np.linalg.inv(compliance) @ to_last.T)
