# dpkg-buildpackage builds in this folder too, so its sources are named one by one.
EXTRA_DIST += \
	debian/changelog debian/control debian/copyright debian/disk/agreement.json \
	debian/disk/config.json debian/libsheaf-dev.install debian/libsheaf1.install \
	debian/manager/config.json debian/not-installed debian/rules debian/sheaf-disk.install \
	debian/sheaf-disk.postinst debian/sheaf-disk.prerm debian/sheaf-disk.service \
	debian/sheaf-manager.install debian/sheaf-manager.postinst debian/sheaf-manager.prerm \
	debian/sheaf-manager.service debian/sheaf.docs debian/sheaf.install debian/sheaf-tiler.install \
	debian/nbdkit-plugin-sheaf.install debian/sheaf-mount.install debian/source/format
