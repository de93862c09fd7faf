"""The references of this plugin's methods sentences, by their short form."""

CITATIONS = {
    "Perrin et al., 1989": "Perrin F, Pernier J, Bertrand O, Echallier JF (1989). Spherical splines for scalp "
    "potential and current density mapping. Electroencephalography and Clinical "
    "Neurophysiology 72(2), 184-187. https://doi.org/10.1016/0013-4694(89)90180-6",
}
