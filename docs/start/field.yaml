# The tutorial's scenario: what `mdg init sensors.csv` writes, with the changes of step 2.
# Units are metres, seconds, joules and kbit. Hardware figures are examples.
sensors: sensors.csv  # paths are relative to this file
depot: {lat: 46.9, lon: 7.6}  # where tours start and end

mission:
  periods: 12
  period_s: 3600  # the vehicle tours once a period
  travel_budget_m: 1680  # for all tours together
  # hours: [8, 18]  # tours only at these hours of the day

vehicle:
  speed_mps: 1
  # altitude_m: 20  # for a drone
  endurance_s: 420  # the longest tour
  clearance_m: 2  # from obstacles

radio:
  range_m: 50
  rate_kbps: 250
  tx_j_per_kbit: 0.00024  # energy to send
  rx_j_per_kbit: 0.00024  # energy to receive
  reach: by_contact  # sensors hear only the vehicle and each other

sensor:
  sense_j_per_kbit: 0.002
  battery_j: 108  # it starts half full, and is to end so
  panel_m2: 0.0001
  efficiency: 0.1  # from sunlight to battery
  # idle_w: 3e-5  # sleep power
  # buffer_kbit: 8000

solar:
  clear_sky: true  # a cloudless sky over the field; replace it with a file
  start: "2026-03-21 06:00"
  # file: sun.csv  # MIDC, TMY3, EPW, NSRDB, PVGIS, SURFRAD, or time and irradiance
  # forecast: learned  # from the past alone

obstacles:
- [[24, -8], [60, -8], [60, 14], [24, 14]]  # the barn
# boundary: field.kml  # the same, a QGroundControl fence, or a Nav2 map
# terrain: heights.tif  # a GeoTIFF; without it the ground is taken as flat
