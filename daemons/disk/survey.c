/* Walking a manager's shards and examining each. */
#include "daemons/disk/survey.h"

#include "common/log/log.h"
#include "common/system/clock.h"

enum { PAUSE_AFTER_FAILURE = SECOND };

struct finding {
    struct shard_header header;
    bool sound;
};

struct survey {
    struct store *store;
    struct sign_public manager;
    uint64_t number;
    bool deep;
    pthread_t thread;
    atomic_bool stopping;

    pthread_mutex_t lock;
    pthread_cond_t emptied;
    struct finding findings[PAGE_ENTRIES_MAX];
    size_t count;
    bool reported; /* anything, so far */
    bool done;
    bool whole; /* it got through everything, so what it did not find is missing */
};

static status examine(void *argument, const struct shard_key *key, uint64_t size)
{
    struct survey *survey = argument;
    AUTO(shard_release) struct shard *shard = NULL;

    status result = shard_open(survey->store, key, &shard);
    if (result == NOT_FOUND) /* deleted meanwhile */
        return OK;
    if (shard && size != shard_file_size(shard->header.length, shard->header.index_length))
        result = fail(DAMAGED, "it has the wrong length");
    /* As after a disk's return. Repairing it leaves one copy, and a verified one. */
    if (result == OK && shard_has_twin(survey->store, shard))
        result = fail(DAMAGED, "it lies on two disks");
    if (result == OK && survey->deep)
        result = shard_verify(shard, &survey->stopping);
    if (result != OK && result != DAMAGED)
        return result;
    if (result == DAMAGED)
        log_limited("%s: %s", shard_path(key).text, error_text());

    LOCKED(&survey->lock);
    while (survey->count == COUNT_OF(survey->findings) && !survey->stopping)
        pthread_cond_wait(&survey->emptied, &survey->lock);
    if (survey->stopping)
        return INTERRUPTED;
    survey->findings[survey->count++] =
        (struct finding){shard ? shard->header : (struct shard_header){*key}, result == OK};
    return OK;
}

static void *run(void *argument)
{
    struct survey *survey = argument;

    status result = shard_scan(survey->store, &survey->manager, false, examine, survey);
    if (result != OK && result != INTERRUPTED) {
        log_limited("a survey was cut short: %s", error_text());
        clock_sleep(PAUSE_AFTER_FAILURE); /* it is ordered again at once */
    }
    LOCKED(&survey->lock);
    survey->done = true;
    survey->whole = result == OK;
    return NULL;
}

status survey_start(struct store *store, const struct sign_public *manager, uint64_t number,
                    bool deep, struct survey **survey)
{
    AUTO(free_pointer) struct survey *made = calloc(1, sizeof *made);
    if (!made)
        return fail_memory();
    made->store = store;
    made->manager = *manager;
    made->number = number;
    made->deep = deep;
    made->lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    made->emptied = (pthread_cond_t)PTHREAD_COND_INITIALIZER;
    TRY(thread_start(&made->thread, run, made));
    *survey = TAKE(made);
    return OK;
}

void survey_stop(struct survey **survey)
{
    struct survey *gone = TAKE(*survey);
    if (!gone)
        return;
    {
        LOCKED(&gone->lock);
        gone->stopping = true;
        pthread_cond_signal(&gone->emptied);
    }
    pthread_join(gone->thread, NULL);
    free(gone);
}

uint64_t survey_number(const struct survey *survey)
{
    return survey->number;
}

status survey_report(struct survey *survey, json_t *request, bool *done)
{
    json_auto_t *report = json_object();
    json_t *shards = message_array(report, "shards");

    LOCKED(&survey->lock);
    for (const struct finding *one = survey->findings; one < survey->findings + survey->count;
         one++) {
        const struct shard_header *header = &one->header;
        TRY(MESSAGE_APPEND(shards, {"tenant", VAL(header->key.tenant)},
                           {"segment", VAL_RAW(header->key.name.segment)},
                           {"lane", VAL(header->key.name.lane)}, {"length", VAL(header->length)},
                           {"index", VAL_RAW(header->index)}, {"sound", VAL(one->sound)}));
    }
    survey->count = 0;
    pthread_cond_signal(&survey->emptied);
    *done = survey->done;
    bool first = !survey->reported;
    survey->reported = true;
    TRY(MESSAGE_PUT(report, {"number", VAL(survey->number)}, {"done", VAL(survey->done)},
                    {"whole", VAL(survey->whole)}, {"first", VAL(first)}));
    return MESSAGE_PUT(request, {"survey", VAL(report)});
}
