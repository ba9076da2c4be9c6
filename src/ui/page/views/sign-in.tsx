import { useTitle } from '../data/address.js';
import { signIn } from '../data/token.js';

export function SignInView({ wasRefused }: { wasRefused: boolean }) {
  useTitle('Sign in');
  const submit = (event: SubmitEvent) => {
    event.preventDefault();
    signIn(String(new FormData(event.currentTarget as HTMLFormElement).get('token')));
  };
  return (
    <main class="narrow">
      <form class="card padded" onSubmit={submit}>
        <h1>Sign in to loopd</h1>
        <div role="alert">
          {wasRefused && <p class="banner">That token is wrong, or is no longer in use.</p>}
        </div>
        <p>
          Open the URL that <code>loopd ui</code> has printed, or paste its token here.
        </p>
        <label>
          Token
          <input name="token" type="password" autoComplete="current-password" required />
        </label>
        <button type="submit" class="primary">
          Sign in
        </button>
      </form>
    </main>
  );
}
