"""ERA5 from the Climate Data Store, and circular regions of any grid."""
