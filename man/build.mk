dist_man_MANS += man/sheaf.1 man/sheaf-admin.1
dist_man_MANS += man/sheaf-policy.5 man/sheaf-agreement.5
