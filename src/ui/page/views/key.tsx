import type { KeyData } from '../../api.js';
import { jobAddress, keyAddress, Link, navigate, useTitle } from '../data/address.js';
import { type Query, withQuery } from '../data/request.js';
import { useData } from '../data/use-data.js';
import { LoadError, Section, Text } from '../parts/basics.js';
import { RunTable } from '../parts/run-table.js';
import { Verbatim } from '../parts/verbatim.js';
import { counted } from '../parts/words.js';

export function KeyView({ query: { name = '', key = '' } }: { query: Query }) {
  const { data, error } = useData<KeyData>('/key', { name, key });
  useTitle(`Key of ${name}`);
  return (
    <>
      <div class="heading">
        <div>
          <h1>
            Key of <Link to={jobAddress(name)}>{name}</Link>
          </h1>
          <p class="id">
            <Verbatim text={key} />
          </p>
        </div>
        <KeySearch job={name} />
      </div>
      <LoadError error={error} />
      {data?.isDurable && <State {...data} />}
      {data && (
        <Section title="Waiting and running">
          {data.runs.length > 0 && <RunTable runs={data.runs} />}
          <p class="foot">
            {data.runs.length === 0 && 'It has nothing waiting. '}
            {data.waiting > data.runs.length &&
              `These are the first of ${counted(data.waiting, 'event')}. `}
            <Link to={withQuery('/job', { name, key })}>See its history</Link>
          </p>
        </Section>
      )}
    </>
  );
}

export function KeySearch({ job }: { job: string }) {
  const find = (event: SubmitEvent) => {
    event.preventDefault();
    navigate(keyAddress(job, `${new FormData(event.currentTarget as HTMLFormElement).get('key')}`));
  };
  return (
    <form class="tools" aria-label="Find a key" onSubmit={find}>
      <input
        type="search"
        name="key"
        aria-label="Key"
        placeholder="A whole key, and Enter"
        required
        spellcheck={false}
        autocapitalize="off"
      />
    </form>
  );
}

function State({ state }: KeyData) {
  return (
    <Section title="State">
      {typeof state === 'string' ? (
        <Text label="The key's state">{state}</Text>
      ) : (
        <p class="foot">
          {state === null ? 'A read-only page does not show it.' : 'This key has no state.'}
        </p>
      )}
    </Section>
  );
}
