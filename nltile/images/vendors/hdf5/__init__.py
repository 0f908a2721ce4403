"""HDF5, by h5py: plain files, NeXus, NetCDF-4, and the pyramids of Imaris and BigDataViewer."""
