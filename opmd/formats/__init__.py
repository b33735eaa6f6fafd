"""The containers that frames and catalogue sources share: compression, FITS and tables."""
