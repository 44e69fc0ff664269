# The variables come from the script `build` beside this file.
name: mapbr
version: ${DEB_VERSION}
version_schema: none
arch: ${DEB_ARCH}
maintainer: ${DEB_MAINTAINER}
section: net
priority: optional
description: |
  Border Relay for MAP-E, MAP-T, lw4o6, 4rd and SAM, on DPDK
  mapbr carries subscribers' IPv4 over an IPv6 network. brctl, also installed
  as mapbrctl, operates it. mapce makes a Linux host a customer edge.

depends:
  - ${DEB_LIBRARIES}
  # DPDK loads its drivers at run time, and only those of its own release.
  - librte-meta-net (>= ${DPDK_RELEASE})
  - librte-meta-net (<< ${DPDK_RELEASE}.999)
  - librte-meta-mempool
  - nftables
  - systemd | systemd-standalone-sysusers
recommends:
  - driverctl
suggests:
  - bird2

contents:
  - src: dist/root/usr
    dst: /usr
    type: tree
  - src: deploy/mapbr.toml
    dst: /etc/mapbr/mapbr.toml
    type: config|noreplace
    file_info:
      mode: 0644

scripts:
  postinstall: deploy/debian/postinst
  preremove: deploy/debian/prerm
  postremove: deploy/debian/postrm
