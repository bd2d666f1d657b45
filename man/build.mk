dist_man_MANS += man/sheaf.1 man/sheaf-admin.1
