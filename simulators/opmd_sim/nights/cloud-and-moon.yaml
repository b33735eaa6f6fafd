v: 1
description: Moonlight, cirrus and banks of cloud. The mount must hold still, and then resume.
seed: 3
sky: {sky_electrons: 6000, gradient: 0.5, vignetting: 0.35, hot_pixels: 500}
centring: {tolerance_arcsec: 2}
expect: {within_frames: 5, centred_arcsec: 3}
visits:
  - {name: Moonlit field, ra_deg: 70.4, dec_deg: 16.2}
  - name: Beside the Moon
    ra_deg: 62.3
    dec_deg: 22.8
    events: [sky: {sky_electrons: 25000, gradient: 0.9}]
  - {name: Through cirrus, ra_deg: 112.6, dec_deg: -21.5, wait_s: 900, events: [sky: {cloud_mag: 1}]}
  - name: Overcast on arrival
    ra_deg: 140.2
    dec_deg: 35.1
    wait_s: 1800
    events:
      - {frame: 1, sky: {cloud_mag: 40}}
      - {frame: 6, sky: {cloud_mag: 0.5}}
    expect: {within_frames: 10, max_moves: 4}
  - name: Clouded out after the first move
    ra_deg: 88.0
    dec_deg: -42.7
    events:
      - {frame: 2, sky: {cloud_mag: 40}}
      - {frame: 6, sky: {cloud_mag: 0}}
    expect: {within_frames: 9, max_moves: 4}
  - name: Held while a bank passes
    ra_deg: 165.9
    dec_deg: -8.3
    wait_s: 3600
    hold_frames: 24
    events:
      - {frame: 7, sky: {cloud_mag: 1.5}}
      - {frame: 9, sky: {cloud_mag: 3}}
      - {frame: 11, sky: {cloud_mag: 6}}
      - {frame: 13, sky: {cloud_mag: 40}}
      - {frame: 18, sky: {cloud_mag: 2}}
      - {frame: 21, sky: {cloud_mag: 0}}
