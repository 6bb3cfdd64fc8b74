# A Lepton 2.5 on the board's SPI and I2C pins, on a solar tracker.
# The service reads /etc/skyseg/skyseg.yaml. docs/settings.md lists every key.

imager: roof-1                 # Its name in every message.

site:
  latitude: 35.082             # Degrees north; negative in the south.
  longitude: -106.626          # Degrees east; negative in the west.
  altitude_m: 1620

mount:
  type: sun-tracker
  min_sun_elevation_deg: 10    # Below this it is night, and only the status is published.

camera:
  source: lepton-spi           # Or purethermal, with no `device`, for a USB board.
  device: /dev/spidev0.0       # /dev/spidev0.1 if chip select is on CE1; `emulator` to try it without.
  i2c_device: /dev/i2c-1
  # reset_line: 27             # The GPIO wired to RESET_L, for a camera that has stopped answering.
  rotate_deg: 0                # Turn the picture clockwise until the zenith is at the top.

# Uncomment for a serial weather station. Without weather, results are rougher and flagged no_weather.
# weather:
#   source: vaisala            # Or nmea, or davis. docs/weather.md has web services and tables too.
#   port: /dev/ttyUSB0         # A name under /dev/serial/by-id/ survives replugging.

# Uncomment for a pyranometer on Modbus. Without one, the camera estimates the sunlight.
# pyranometer:
#   source: modbus
#   preset: kipp-smp           # Or hukseflux-sr, eko-ms, imt-si, or any register: see docs/pyranometer.md.
#   port: /dev/ttyUSB1         # Or, for Modbus TCP, host: 192.168.1.40

# Uncomment to keep the frames, for replay and training.
# record:
#   dir: /var/lib/skyseg/recordings
