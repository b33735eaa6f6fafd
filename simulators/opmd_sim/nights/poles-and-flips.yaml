v: 1
description: Both poles, 0h and meridian flips, with a mount that works in JNow.
seed: 5
start: 2031-09-20T20:00:00Z
camera: {rotation_deg: 203}
mount:
  coords: jnow
  sidereal_time_h: 23.5
  polar_error_arcmin: [9, 7]
  index_error_arcmin: [10, 1]
centring: {tolerance_arcsec: 2}
expect: {within_frames: 6, centred_arcsec: 2.5}
visits:
  - {name: Just short of 0h, ra_deg: 359.98, dec_deg: 12.0, expect: {pier_side: west}}
  - {name: Just past 0h, ra_deg: 0.02, dec_deg: -31.0, expect: {pier_side: west}}
  - {name: 0h in JNow, ra_deg: 359.59, dec_deg: 0.0, expect: {pier_side: west}}
  - {name: The same after a flip, ra_deg: 359.59, dec_deg: 0.0, wait_s: 3600, expect: {pier_side: east}}
  - {name: Back to the west, ra_deg: 40.0, dec_deg: 55.0, expect: {pier_side: west}}
  - {name: Polaris, ra_deg: 37.955, dec_deg: 89.264}
  - {name: Sigma Octantis, ra_deg: 317.195, dec_deg: -88.956}
  - {name: Below the pole, ra_deg: 200.0, dec_deg: 87.5}
  - {name: North pole, ra_deg: 0, dec_deg: 90}
  - {name: South pole, ra_deg: 0, dec_deg: -90}
