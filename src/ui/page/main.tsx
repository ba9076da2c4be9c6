import { render } from 'preact';
import { App } from './app.js';
import { takeTokenFromAddress } from './data/token.js';

// The printed URL can be pasted into a tab that shows the page already, which does not load it again.
addEventListener('hashchange', takeTokenFromAddress);
await takeTokenFromAddress();
render(<App />, document.getElementById('app') as HTMLElement);
