v: 1
description: A clear survey night of eight hours, with a new field every twenty minutes.
seed: 2
camera: {reference_pixel: [790.5, 488]}
mount: {index_error_arcmin: [12, 7]}
sky: {blooming: true, hot_pixels: 300}
centring: {tolerance_arcsec: 2}
expect: {within_frames: 4, centred_arcsec: 2.5, wrong_px: 0.2}
visits:
  - {name: Field 1, ra_deg: 134.3, dec_deg: -9.1}
  - {name: Field 2, ra_deg: 142.6, dec_deg: -55.6, wait_s: 1200}
  - {name: Field 3, ra_deg: 110.7, dec_deg: -21.5, wait_s: 1200}
  - {name: Field 4, ra_deg: 135.2, dec_deg: -42.8, wait_s: 1200, events: [sky: {satellites: 1}]}
  - {name: Field 5, ra_deg: 147.2, dec_deg: -6.1, wait_s: 1200}
  - {name: Field 6, ra_deg: 155.2, dec_deg: -12.1, wait_s: 1200}
  - {name: Field 7, ra_deg: 113.0, dec_deg: 15.8, wait_s: 1200}
  - {name: Field 8, ra_deg: 173.4, dec_deg: -22.1, wait_s: 1200, events: [sky: {cloud_mag: 0.3}]}
  - {name: Field 9, ra_deg: 176.9, dec_deg: 29.3, wait_s: 1200}
  - {name: Field 10, ra_deg: 102.8, dec_deg: -0.4, wait_s: 1200}
  - {name: Field 11, ra_deg: 160.5, dec_deg: 30.8, wait_s: 1200}
  - {name: Field 12, ra_deg: 161.6, dec_deg: -48.0, wait_s: 1200, events: [sky: {satellites: 3}]}
  - {name: Field 13, ra_deg: 149.8, dec_deg: -10.7, wait_s: 1200}
  - {name: Field 14, ra_deg: 155.0, dec_deg: 32.4, wait_s: 1200}
  - {name: Field 15, ra_deg: 145.0, dec_deg: -37.1, wait_s: 1200}
  - {name: Field 16, ra_deg: 167.2, dec_deg: 2.5, wait_s: 1200, events: [sky: {fwhm_px: 1.1}]}
  - {name: Field 17, ra_deg: 213.9, dec_deg: -2.7, wait_s: 1200}
  - {name: Field 18, ra_deg: 151.8, dec_deg: 29.4, wait_s: 1200}
  - {name: Field 19, ra_deg: 179.2, dec_deg: 5.6, wait_s: 1200}
  - {name: Field 20, ra_deg: 182.6, dec_deg: -37.9, wait_s: 1200, events: [sky: {fwhm_px: 4}]}
  - {name: Field 21, ra_deg: 209.3, dec_deg: 14.2, wait_s: 1200}
  - {name: Field 22, ra_deg: 164.1, dec_deg: -13.7, wait_s: 1200}
  - {name: Field 23, ra_deg: 186.2, dec_deg: -43.3, wait_s: 1200}
  - {name: Field 24, ra_deg: 177.1, dec_deg: 32.8, wait_s: 1200}
