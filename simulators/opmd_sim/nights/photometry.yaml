v: 1
description: Defocused photometry, each star held by guide pulses while the tube cools.
seed: 4
temperature_c: 16
cooling_c_h: 3
camera: {exposure_s: 10, focal_length_ppm_c: 40, mirrored: true}
mount: {periodic_error_arcsec: 6, drift_arcsec_min: 3, north_pulse_reverses: true}
sky: {defocus_px: 7, mag10_electrons: 60000, faintest_mag: 14}
centring: {tolerance_arcsec: 2.5}
expect: {within_frames: 6, centred_arcsec: 3.5}
visits:
  - {name: HD 209458, ra_deg: 330.795, dec_deg: 18.884, hold_frames: 25}
  - name: WASP-33
    ra_deg: 36.713
    dec_deg: 37.550
    wait_s: 5400
    hold_frames: 25
    events: [sky: {defocus_px: 11}]
  - name: 55 Cancri
    ra_deg: 133.149
    dec_deg: 28.331
    wait_s: 1800
    hold_frames: 40
    expect: {pier_side: west}
  - name: GJ 436
    ra_deg: 175.546
    dec_deg: 26.707
    wait_s: 7200
    hold_frames: 15
    events: [sky: {defocus_px: 4, cloud_mag: 0.3}]
