"""Each sort of store behind one interface, `volume.Volume`."""
