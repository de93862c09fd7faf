"""The references of this plugin's methods sentences, by their short form."""

CITATIONS = {
    "Ablin et al., 2018": "Ablin P, Cardoso JF, Gramfort A (2018). Faster independent component analysis by "
    "preconditioning with Hessian approximations. IEEE Transactions on Signal Processing "
    "66(15), 4040-4049. https://doi.org/10.1109/TSP.2018.2844203",
    "Hyvärinen, 1999": "Hyvärinen A (1999). Fast and robust fixed-point algorithms for independent component "
    "analysis. IEEE Transactions on Neural Networks 10(3), 626-634. "
    "https://doi.org/10.1109/72.761722",
    "Koldovský et al., 2006": "Koldovský Z, Tichavský P, Oja E (2006). Efficient variant of algorithm FastICA for "
    "independent component analysis attaining the Cramér-Rao lower bound. IEEE Transactions"
    " on Neural Networks 17(5). https://doi.org/10.1109/TNN.2006.875991",
    "Pion-Tonachini et al., 2019": "Pion-Tonachini L, Kreutz-Delgado K, Makeig S (2019). ICLabel: an automated "
    "electroencephalographic independent component classifier, dataset, and website. "
    "NeuroImage 198, 181-197. https://doi.org/10.1016/j.neuroimage.2019.05.026",
    "Tichavský and Yeredor, 2009": "Tichavský P, Yeredor A (2009). Fast approximate joint diagonalization "
    "incorporating weight matrices. IEEE Transactions on Signal Processing 57(3), "
    "878-891. https://doi.org/10.1109/TSP.2008.2009271",
    "Tichavský et al., 2009": "Tichavský P, Yeredor A, Koldovský Z (2009). A fast asymptotically efficient algorithm "
    "for blind separation of a linear mixture of block-wise stationary autoregressive processes. "
    "ICASSP 2009, 3133-3136.",
}
_SEPARATIONS = {
    "picard": "extended Infomax, solved by Picard; Ablin et al., 2018",
    "fastica": "FastICA; Hyvärinen, 1999",
    "efica": "EFICA; Koldovský et al., 2006",
    "bgsep": "BGSEP; Tichavský and Yeredor, 2009",
    "wasobi": "WASOBI; Tichavský and Yeredor, 2009",
    "barbi": "BARBI; Tichavský et al., 2009",
}


def cited(separation: str) -> str:
    return _SEPARATIONS.get(separation.lower(), separation)
