/*
 * Cutting fixed content into chunks where its own bytes say, so that an insertion moves no later
 * cut, and sending only the chunks that the data set lacks.
 */
#pragma once

#include "libclient/write/upload.h"

MUST_USE status chunker_new(const struct content_key *key, struct chunker **chunker);
void chunker_free(struct chunker **chunker);

/* The free part of its buffer, and then how much of that the caller has filled. */
MUST_USE status chunker_room(struct sheaf_upload *upload, uint8_t **room, size_t *length);
void chunker_fill(struct sheaf_upload *upload, size_t length);
/* The bytes that it has not passed on yet. */
size_t chunker_held(const struct chunker *chunker);

/* Ends a chunk here. The next ones go to that lane: see struct piece. */
MUST_USE status chunker_cut(struct sheaf_upload *upload, uint8_t lane);
/* Sends the rest of the object. */
MUST_USE status chunker_finish(struct sheaf_upload *upload, struct digest *address);
