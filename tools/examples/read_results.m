% Posteriors and decisions in MATLAB, through the LSL outlet. Not run in MATLAB itself.
%
%   rtdecode serve me.rtm --settings loop.toml --lsl-out rtdecode
%
% Needs liblsl-Matlab on the path. Ctrl-C ends it.

lib = lsl_loadlib();
posteriors = connect(lib, 'rtdecode-posterior');
events = connect(lib, 'rtdecode-events');

while true
    % A column a step: each class's probability, then shannon, bayesian and valid.
    [steps, stamps] = posteriors.pull_chunk();
    if ~isempty(stamps) && steps(end, end)
        fprintf('%.3f s: %s\n', stamps(end), mat2str(steps(1:end - 3, end)', 2));
    end

    % Each event is a topic, a space, and JSON.
    event = events.pull_sample(0.02);
    if ~isempty(event)
        [topic, body] = strtok(event{1});
        if strcmp(topic, 'decision')
            decision = jsondecode(body);
            if decision.valid
                fprintf('Decision: %s\n', decision.class);
            end
        end
    end
end

function inlet = connect(lib, name)
    found = lsl_resolve_byprop(lib, 'name', name, 1, 10);
    assert(~isempty(found), 'No stream %s. Start rtdecode serve with --lsl-out.', name);
    inlet = lsl_inlet(found{1});
end
