v: 1
description: Corrupt, duplicated, stale and bursting frames, and a daemon killed in mid-frame.
seed: 7
mount: {index_error_arcmin: [12, 7]}
sky: {faintest_mag: 13}
centring: {tolerance_arcsec: 2}
expect: {within_frames: 5, centred_arcsec: 2.5}
visits:
  - name: Corrupt messages
    ra_deg: 50.0
    dec_deg: 12.0
    events: [{frame: 1, link: corrupt}, {frame: 2, link: corrupt}]
    expect: {statuses: [rejected], max_moves: 3}
  - name: Every frame twice
    ra_deg: 61.0
    dec_deg: -24.0
    events: [{frame: 1, link: duplicate}, {frame: 2, link: duplicate}, {frame: 3, link: duplicate}]
    expect: {max_moves: 3}
  - name: Old frames sent again
    ra_deg: 72.0
    dec_deg: 33.0
    events: [{frame: 1, link: replay}, {frame: 2, link: replay}]
    expect: {max_moves: 3}
  - name: An old picture with a new time
    ra_deg: 44.0
    dec_deg: -48.0
    events: [{frame: 2, link: old_buffer}]
    expect: {within_frames: 6, max_moves: 3}
  - name: Bursts
    ra_deg: 25.0
    dec_deg: 8.0
    events: [{frame: 1, link: burst}, {frame: 2, link: burst}]
    expect: {within_frames: 6, max_moves: 4}
  - name: Daemon killed
    ra_deg: 38.0
    dec_deg: -5.0
    events: [{frame: 2, link: kill_daemon}]
    expect: {within_frames: 6, max_moves: 3}
  - {name: Peace, ra_deg: 130.0, dec_deg: 15.0}
