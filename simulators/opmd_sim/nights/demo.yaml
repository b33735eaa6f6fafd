v: 1
description: Five targets, each over 10′ off after its slew, centred to 1″ with 10″ pixels.
seed: 1
# Everything is quick, because the demo runs in real time: even the night's fall in temperature.
temperature_c: 15
cooling_c_h: 2400
camera: {exposure_s: 0.3, readout_s: 0.1}
mount:
  sidereal_time_h: 6
  slew_deg_s: 120
  polar_error_arcmin: [4, -3]
  index_error_arcmin: [20, 14]
  periodic_error_arcsec: 4
  backlash_arcsec: 1
sky: {blooming: true}
centring: {tolerance_arcsec: 0.6, settle_s: 0.1}
expect: {within_frames: 4, centred_arcsec: 1, focal_length_ppm: 100}
visits:
  - {name: Orion Nebula, ra_deg: 83.822, dec_deg: -5.391}
  - {name: Pleiades, ra_deg: 56.750, dec_deg: 24.117, events: [sky: {satellites: 2}]}
  - {name: Andromeda Galaxy, ra_deg: 10.685, dec_deg: 41.269, events: [sky: {cloud_mag: 0.7}]}
  - {name: Beehive, ra_deg: 130.054, dec_deg: 19.621, events: [sky: {defocus_px: 6}]}
  - {name: Carina Nebula, ra_deg: 161.265, dec_deg: -59.868}
