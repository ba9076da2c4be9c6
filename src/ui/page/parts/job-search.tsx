import { JOBS_PER_PAGE, type JobPage } from '../../api.js';
import { changedAddress, Link, navigate } from '../data/address.js';

export function SearchBox({ value = '' }: { value: string | undefined }) {
  return (
    <input
      type="search"
      aria-label="Search jobs"
      placeholder="Search jobs"
      value={value}
      onInput={({ currentTarget }) =>
        navigate(changedAddress({ q: currentTarget.value, page: undefined }), { replace: true })
      }
    />
  );
}

export function JobPager({ page, matching }: JobPage) {
  if (matching === 0) return <p class="foot">No job matches the search.</p>;
  if (matching <= JOBS_PER_PAGE) return null;
  const last = Math.min(page * JOBS_PER_PAGE, matching);
  return (
    <nav class="foot" aria-label="Pages of jobs">
      <span>
        {(page - 1) * JOBS_PER_PAGE + 1} to {last} of {matching.toLocaleString()}
      </span>
      {page > 1 && <Link to={changedAddress({ page: `${page - 1}` })}>Previous</Link>}
      {last < matching && <Link to={changedAddress({ page: `${page + 1}` })}>Next</Link>}
    </nav>
  );
}
