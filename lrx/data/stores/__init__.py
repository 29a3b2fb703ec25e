"""Files of named arrays: NumPy, MATLAB, HDF5, netCDF, images and SEG-Y."""
