dist_man_MANS += man/sheaf.1 man/sheaf-admin.1 man/sheaf-lab.1 man/sheaf-tiler.1
dist_man_MANS += man/sheaf.3 man/sheaf_edit.3 man/sheaf_open.3 man/sheaf_reserve.3 man/sheaf_upload_begin.3
dist_man_MANS += man/sheaf_blocks_open.3 man/sheaf_find.3 man/sheaf_request_list.3 man/sheaf_tiles_open.3
dist_man_MANS += man/sheaf-agreement.5 man/sheaf-config.5 man/sheaf-policy.5
dist_man_MANS += man/sheaf.7 man/sheaf-security.7
dist_man_MANS += man/sheaf-diskd.8 man/sheaf-managerd.8 man/sheaf-mount.8 man/sheaf-web.8
dist_man_MANS += man/nbdkit-sheaf-plugin.1
